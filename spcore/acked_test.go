package spcore_test

import (
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

var (
	ackedPush = spcore.PushConfig{Acks: spcore.AcksRequired}
	ackedPull = spcore.PullConfig{Acks: spcore.AcksRequired}
)

func TestNegotiation(t *testing.T) {
	modes := []spcore.AckMode{spcore.AcksOff, spcore.AcksAuto, spcore.AcksRequired}
	for _, address := range []string{loopback, "ws://127.0.0.1:0"} {
		for _, dialer := range modes {
			for _, listener := range modes {
				t.Run(fmt.Sprint(address[:2], dialer, listener), func(t *testing.T) {
					is, log := is.New(t), kit.NewLog(t)
					push := newPush(t, spcore.PushConfig{Acks: listener, SendQueueSize: 1, Options: spcore.Options{Logger: log.Logger()}})
					pull := newPull(t, spcore.PullConfig{Acks: dialer, Options: spcore.Options{Logger: log.Logger()}})
					sendNumbers(t, push, 0, 1)
					is.NoErr(pull.Dial(listen(t, push, address)))
					if min(dialer, listener) == spcore.AcksOff && max(dialer, listener) == spcore.AcksRequired {
						log.Await(t, "dial failed", "acks")
						is.Equal(log.Count("link up"), 0)
						return
					}
					expectNumbers(t, pull, 0, 1) // negotiating has not cost it
					if min(dialer, listener) == spcore.AcksOff {
						log.Await(t, "link up", "link=plain", "at most once")
					} else {
						log.Await(t, "link up", "link=acknowledged", "at least once")
					}
				})
			}
		}
	}
}

func TestOneListenerServesBothKinds(t *testing.T) {
	is := is.New(t)
	pull := newPull(t, spcore.PullConfig{Acks: spcore.AcksAuto})
	address := listen(t, pull, loopback)
	for _, acks := range []spcore.AckMode{spcore.AcksOff, spcore.AcksRequired} {
		push := newPush(t, spcore.PushConfig{Acks: acks})
		is.NoErr(push.Dial(address))
		is.NoErr(push.SendMessage(kit.Context(t), &spcore.Message{Header: []byte("header"), Data: []byte("data")}))
		m := recvUnconfirmed(t, pull, 1)[0]
		is.Equal(string(m.Data), "data")
		is.Equal(m.Peer().Acknowledged, acks == spcore.AcksRequired)
		is.Equal(string(m.Header) == "header", acks == spcore.AcksRequired)
	}
}

func TestMessagesAreConfirmedInAnyOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		confirmed := make(chan uint64, 3)
		push := newPush(t, spcore.PushConfig{Acks: spcore.AcksRequired, OnConfirm: func(tag uint64, _ error) { confirmed <- tag }})
		pull := newPull(t, ackedPull)
		connect(t, push, pull, inprocAddress())
		for tag := range uint64(3) {
			is.NoErr(push.SendMessage(t.Context(), &spcore.Message{Tag: tag}))
		}
		messages := recvUnconfirmed(t, pull, 3)
		for _, step := range []struct{ ack, want int }{{1, 1}, {1, 1}, {0, 2}, {0, 2}, {2, 3}} {
			messages[step.ack].Receipt().Ack()
			synctest.Wait()
			is.Equal(len(confirmed), step.want)
		}
		is.Equal([]uint64{<-confirmed, <-confirmed, <-confirmed}, []uint64{1, 0, 2})
	})
}

func TestUnconfirmedMessagesAreRedeliveredInOrder(t *testing.T) {
	is := is.New(t)
	push, other := newPush(t, ackedPush), newPull(t, ackedPull)
	failing := dialAs(t, listen(t, push, loopback), wire.AckedPull)
	write(t, failing, wire.AppendHello(nil, wire.Hello{MaxMessageSize: 100}), wire.AppendCredit(nil, wire.Credit{Messages: 10, Bytes: 100}))
	sendNumbers(t, push, 0, 5)
	expectHello(t, failing, 15*time.Second)
	for i := range 5 {
		expectBytes(t, failing, ackedFrame(i))
	}
	write(t, failing, wire.AppendAck(nil, 2))
	failing.Close()

	check(t, other.Dial(push.Addresses()[0]))
	for i, m := range recvUnconfirmed(t, other, 3) {
		is.Equal(m.Data, number(i+2))
		is.True(m.Redelivered())
	}
}

// expectHello reads the hello of a socket with default limits, as a peer of the first release does.
func expectHello(t *testing.T, conn net.Conn, timeout time.Duration) {
	t.Helper()
	head := make([]byte, wire.PreambleLen)
	_, err := io.ReadFull(conn, head)
	check(t, err)
	preamble, err := wire.ParsePreamble(head)
	check(t, err)
	body := make([]byte, preamble.HeaderLen+preamble.PayloadLen)
	_, err = io.ReadFull(conn, body)
	check(t, err)
	hello, err := wire.ParseHello(preamble.Frame(body))
	check(t, err)
	hello.Identity, hello.Compression = wire.Identity{}, wire.Compression{}
	is.New(t).Equal(hello, wire.Hello{MaxMessageSize: wire.MaxAckedMessage, PeerTimeout: timeout})
}

// ackedFrame is the frame of the link's message with index i, whose data is i.
func ackedFrame(i int) []byte {
	m := wire.Message{Seq: uint64(i + 1), Data: number(i)}
	return append(wire.Acked.AppendHead(nil, &m), m.Data...)
}

func TestDrainingReceiverRefusesAndStillAcks(t *testing.T) {
	pull := newPull(t, spcore.PullConfig{Acks: spcore.AcksRequired, Options: spcore.Options{PeerTimeout: time.Hour}})
	pull.SetWindow(10, 100)
	conn := dialAs(t, listen(t, pull, loopback), wire.AckedPush)
	write(t, conn, wire.AppendHello(nil, wire.Hello{}))
	expectHello(t, conn, time.Hour)
	expectBytes(t, conn, wire.AppendCredit(nil, wire.Credit{Messages: 10, Bytes: 100}))
	write(t, conn, ackedFrame(0))
	taken := recvUnconfirmed(t, pull, 1)[0]

	pull.Drain()
	late := wire.Message{Seq: 2, Header: []byte("same")}
	write(t, conn, wire.Acked.AppendHead(nil, &late))
	expectBytes(t, conn, wire.AppendShuttingDown(nil, &late))
	taken.Receipt().Ack()
	expectBytes(t, conn, wire.AppendAck(nil, 1))
}

func TestRefusedMessagesMoveAtOnce(t *testing.T) {
	is := is.New(t)
	push := newPush(t, ackedPush)
	draining := workers(t, push, 1, ackedPull)[0]
	sendNumbers(t, push, 0, 10)
	taken := recvUnconfirmed(t, draining, 2)
	other := workers(t, push, 1, ackedPull)[0]
	draining.Drain()
	for i, m := range recvUnconfirmed(t, other, 8) {
		is.Equal(m.Data, number(i+2))
		is.True(!m.Redelivered())
		m.Receipt().Ack()
	}
	taken[0].Receipt().Ack()
	taken[1].Receipt().Ack()
	is.NoErr(push.Flush(kit.Context(t)))
	is.Equal(push.Stats().Acknowledged, spcore.Counts{Sent: 18, Acked: 10, Refused: 8})
}

func TestCutAtAnyByteLosesNothing(t *testing.T) {
	const messages, lastByte = 3, 130 // past the handshake, the messages and their acks
	options := spcore.Options{ReconnectMin: time.Millisecond, ReconnectMax: time.Millisecond}
	for cut := range int64(2 * lastByte) {
		pull := newPull(t, ackedPull)
		var connections atomic.Int32
		proxy := kit.CuttingProxy(t, listen(t, pull, loopback), func() (forward, back int64) {
			switch {
			case connections.Add(1) > 1:
				return math.MaxInt64, math.MaxInt64
			case cut < lastByte:
				return cut, math.MaxInt64
			}
			return math.MaxInt64, cut - lastByte
		})
		push := newPush(t, spcore.PushConfig{Acks: spcore.AcksRequired, Options: options})
		check(t, push.Dial(proxy))
		sendNumbers(t, push, 0, messages)
		for next := 0; next < messages; {
			m := recvUnconfirmed(t, pull, 1)[0]
			if got := string(m.Data); got == string(number(next)) {
				next++
			} else if got > string(number(next)) {
				t.Fatalf("cut %d: got %s before %d", cut, got, next)
			}
			m.Receipt().Ack()
		}
		abort(push)
		abort(pull)
	}
}

func TestSilentPeerIsTimedOut(t *testing.T) {
	log := kit.NewLog(t)
	options := spcore.Options{PeerTimeout: 400 * time.Millisecond, Logger: log.Logger()}
	push := newPush(t, spcore.PushConfig{Acks: spcore.AcksRequired, SendQueueSize: 5, Options: options})
	sendNumbers(t, push, 0, 5)
	frozen := dialAs(t, listen(t, push, loopback), wire.AckedPull)
	write(t, frozen, wire.AppendHello(nil, wire.Hello{MaxMessageSize: 100}), wire.AppendCredit(nil, wire.Credit{Messages: 10, Bytes: 100}))
	log.Await(t, "link lost", "silent for 400ms")
	is.New(t).Equal(push.Stats().Acknowledged.Sent, uint64(5))
	expectNumbers(t, workers(t, push, 1, ackedPull)[0], 0, 5)
}

func TestBusyPeerIsNeverTimedOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		// The two sides need not agree on the timeout.
		push := newPush(t, spcore.PushConfig{Acks: spcore.AcksRequired, Options: spcore.Options{PeerTimeout: time.Second}})
		pull := newPull(t, ackedPull)
		connect(t, push, pull, inprocAddress())
		sent := fill(t, push, 1000)
		time.Sleep(10 * time.Minute) // on the fake clock
		for _, m := range recvUnconfirmed(t, pull, sent) {
			is.True(!m.Redelivered())
			is.Equal(m.Peer().ID, uint32(1))
		}
	})
}

func TestWindowIsSharedFairly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		pull := newPull(t, ackedPull)
		pull.SetWindow(400, 1<<20)
		pushes := make([]*spcore.PushSocket, 4)
		for i := range pushes {
			pushes[i] = newPush(t, ackedPush)
			connect(t, pushes[i], pull, inprocAddress())
		}
		windows := func() (each []int) {
			synctest.Wait()
			for _, push := range pushes {
				each = append(each, push.Stats().Peers[0].Window)
			}
			return each
		}
		is.Equal(windows(), []int{100, 100, 100, 100})
		sendNumbers(t, pushes[0], 0, 1)
		is.Equal(windows(), []int{364, 12, 12, 12}) // idle senders leave it to the one that works
		for _, push := range pushes[1:] {
			sendNumbers(t, push, 0, 1)
		}
		is.Equal(windows(), []int{100, 100, 100, 100})
		is.Equal(fill(t, pushes[0], 10), 99)
	})
}

func TestLargeMessageFindsThePeerThatTakesIt(t *testing.T) {
	is := is.New(t)
	push := newPush(t, ackedPush)
	small := spcore.PullConfig{Acks: spcore.AcksRequired, Options: spcore.Options{MaxMessageSize: 10}}
	workers(t, push, 2, small)
	large := workers(t, push, 1, ackedPull)[0]
	is.NoErr(push.Send(make([]byte, 11)))
	recvUnconfirmed(t, large, 1)

	abort(large) // now nobody can take it
	undelivered, ok := errors.AsType[*spcore.UndeliveredError](push.Flush(kit.Context(t)))
	is.True(ok)
	is.Equal(undelivered.Bytes, 11)
}

func TestFalseAckEndsTheLinkAndConfirmsNothing(t *testing.T) {
	push := newPush(t, ackedPush)
	liar := dialAs(t, listen(t, push, loopback), wire.AckedPull)
	write(t, liar, wire.AppendHello(nil, wire.Hello{MaxMessageSize: 100}), wire.AppendCredit(nil, wire.Credit{Messages: 10, Bytes: 100}))
	sendNumbers(t, push, 0, 2)
	write(t, liar, wire.AppendAck(nil, 3))
	expectHangUp(t, liar)
	expectNumbers(t, workers(t, push, 1, ackedPull)[0], 0, 2)
}

func TestOrderSurvivesACutThatOnlyTheDialerSaw(t *testing.T) {
	push := newPush(t, spcore.PushConfig{Acks: spcore.AcksRequired, Options: spcore.Options{PeerTimeout: time.Hour}})
	address := listen(t, push, loopback)
	for range 2 {
		conn := dialAs(t, address, wire.AckedPull)
		write(t, conn, wire.AppendHello(nil, wire.Hello{MaxMessageSize: 100, DialerID: 7}), wire.AppendCredit(nil, wire.Credit{Messages: 10, Bytes: 100}))
		expectHello(t, conn, time.Hour)
		first := wire.Message{Seq: 1, Data: number(0), Redelivered: push.Stats().Acknowledged.Sent > 0}
		sendNumbers(t, push, 0, 1)
		expectBytes(t, conn, append(wire.Acked.AppendHead(nil, &first), first.Data...))
	}
}

func TestRefusalOfALargeHeaderKeepsTheLink(t *testing.T) {
	push := newPush(t, spcore.PushConfig{Acks: spcore.AcksRequired, Options: spcore.Options{MaxMessageSize: 10}})
	pull := workers(t, push, 1, ackedPull)[0]
	pull.Drain()
	check(t, push.SendMessage(t.Context(), &spcore.Message{Header: make([]byte, 10_000)}))
	kit.Eventually(t, "the refusal is counted", func() bool { return push.Stats().Acknowledged.Refused == 1 })
}
