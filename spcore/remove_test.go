package spcore_test

import (
	"context"
	"errors"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

type removable interface {
	socket
	Remove(ctx context.Context, address string) error
}

// Whichever end removes whichever kind of endpoint, under load, each message arrives once.
func TestRemoveLosesAndRepeatsNothing(t *testing.T) {
	const total = 3000
	for kind, acks := range map[string]spcore.AckMode{"plain": spcore.AcksOff, "acked": spcore.AcksRequired} {
		for _, who := range []string{"push dials", "push listens", "pull dials", "pull listens"} {
			t.Run(kind+"/"+who, func(t *testing.T) {
				is, ctx := is.New(t), kit.Context(t)
				push, pull := newPush(t, spcore.PushConfig{Acks: acks}), newPull(t, spcore.PullConfig{Acks: acks})
				var remover, other removable = push, pull
				if strings.HasPrefix(who, "pull") {
					remover, other = pull, push
				}
				dialer, listener := remover, other
				if strings.HasSuffix(who, "listens") {
					dialer, listener = other, remover
				}
				connect(t, dialer, listener, ipcAddress(t))
				connect(t, dialer, listener, "tcp://"+kit.FreeAddress(t))

				done := make(chan error, 2)
				go func() {
					var err error
					for i := 0; i < total && err == nil; i++ {
						err = push.SendContext(ctx, padded(i, 1000))
					}
					done <- err
				}()
				seen := make(map[int]bool)
				for len(seen) < total {
					if len(seen) == total/10 {
						go func() { done <- remover.Remove(ctx, listener.Addresses()[1]) }()
					}
					m, err := pull.RecvMessage(ctx)
					is.NoErr(err)
					is.True(!seen[unpadded(m.Data)])
					seen[unpadded(m.Data)] = true
					m.Receipt().Ack()
					m.Release()
				}
				is.NoErr(errors.Join(<-done, <-done, push.Flush(ctx)))
				peers := remover.Stats().Peers
				is.True(len(peers) == 1 && strings.HasPrefix(peers[0].Address, "ipc://"))
			})
		}
	}
}

func TestRemoveCutsWhenItsContextEnds(t *testing.T) {
	is := is.New(t)
	push := newPush(t, spcore.PushConfig{Acks: spcore.AcksAuto})
	stuck := workers(t, push, 1, spcore.PullConfig{Acks: spcore.AcksAuto})[0]
	sendNumbers(t, push, 0, 3)
	recvUnconfirmed(t, stuck, 3)
	spare := workers(t, push, 1, spcore.PullConfig{Acks: spcore.AcksAuto})[0]

	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	is.Equal(push.Remove(ctx, stuck.Addresses()[0]), context.DeadlineExceeded)
	is.Equal(len(push.Stats().Peers), 1)
	expectNumbers(t, spare, 0, 3)
}

func TestRemoveFreesTheAddress(t *testing.T) {
	is, ctx := is.New(t), kit.Context(t)
	pull := newPull(t, spcore.PullConfig{Options: spcore.Options{LazyDial: true, HandshakeTimeout: time.Hour}})
	for _, address := range []string{"tcp://" + kit.FreeAddress(t), "ws://" + kit.FreeAddress(t), ipcAddress(t), inprocAddress()} {
		is.NoErr(pull.Listen(address))
		if strings.HasPrefix(address, "ws") {
			dialRaw(t, address) // a silent client does not hold it up
		}
		is.NoErr(pull.Remove(ctx, address))
		is.Equal(len(pull.Addresses()), 0)
		is.NoErr(newPull(t, spcore.PullConfig{}).Listen(address))

		is.NoErr(pull.Dial(address))
		is.NoErr(pull.Remove(ctx, address))
		err := pull.Remove(ctx, address)
		is.True(err != nil && strings.Contains(err.Error(), "neither listens on nor dials "+address))
	}
	is.NoErr(pull.Close())
	is.Equal(pull.Remove(ctx, loopback), spcore.ErrClosed)
}

func TestPeerEvents(t *testing.T) {
	is, events := is.New(t), make(chan spcore.PeerEvent, 4)
	var pull *spcore.PullSocket
	pull = newPull(t, spcore.PullConfig{Options: spcore.Options{OnPeer: func(e spcore.PeerEvent) {
		pull.Stats() // it may call the socket
		events <- e
	}}})
	address := listen(t, pull, loopback)

	conn := dialAs(t, address, wire.Push)
	up := <-events
	is.True(up.Up && up.Err == nil && up.Peer.Address == conn.LocalAddr().String())
	conn.Close()
	is.Equal(<-events, spcore.PeerEvent{Peer: up.Peer})

	write(t, dialAs(t, address, wire.Push), []byte("not a length"))
	is.True((<-events).Up)
	down := <-events
	is.True(!down.Up && errors.Is(down.Err, wire.ErrProtocol))

	dialAs(t, address, wire.Push)
	is.True((<-events).Up)
	abort(pull)
	is.Equal(len(events), 1) // the last call comes before Shutdown returns
}

func TestErrorsMatchThoseOfPackageNet(t *testing.T) {
	is, pull := is.New(t), newPull(t, spcore.PullConfig{})
	_, err := pull.RecvTimeout(0)
	netErr, ok := errors.AsType[net.Error](err)
	is.Equal(err, spcore.ErrTimeout)
	is.True(errors.Is(err, os.ErrDeadlineExceeded) && os.IsTimeout(err) && ok && netErr.Timeout() && !errors.Is(err, net.ErrClosed))

	is.NoErr(pull.Close())
	_, err = pull.Recv()
	is.Equal(err, spcore.ErrClosed)
	is.True(errors.Is(err, net.ErrClosed) && !os.IsTimeout(err))
}
