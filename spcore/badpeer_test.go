package spcore_test

import (
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

func TestBadClientsAreSentAway(t *testing.T) {
	const timedOut = "did not finish the handshake"
	for name, c := range map[string]struct {
		says   []byte
		logged string
	}{
		"silent":         {nil, timedOut},
		"slow":           {[]byte("\x00SP"), timedOut},
		"no hello":       {wire.AppendHeader(nil, wire.AckedPush), timedOut},
		"wrong protocol": {wire.AppendHeader(nil, wire.Surveyor), "a surveyor socket"},
		"HTTP":           {[]byte("GET / HTTP/1.1\r\n\r\n"), "use ws://"},
		"escape codes":   {[]byte("\x1b[2J\x1b[2J"), "does not speak SP"},
		"absurd length":  {append(wire.AppendHeader(nil, wire.Push), "not framed"...), "absurd message length"},
	} {
		t.Run(name, func(t *testing.T) {
			log := kit.NewLog(t)
			options := spcore.Options{HandshakeTimeout: time.Hour, Logger: log.Logger()}
			if c.logged == timedOut {
				options.HandshakeTimeout = 200 * time.Millisecond
			}
			pull := newPull(t, spcore.PullConfig{Acks: spcore.AcksAuto, Options: options})
			conn := dialRaw(t, listen(t, pull, loopback))
			write(t, conn, c.says)
			expectHangUp(t, conn)
			log.Await(t, c.logged)
			is.New(t).True(!strings.Contains(log.String(), "\x1b"))
		})
	}
}

func TestSilentClientsDoNotDelayGoodOnes(t *testing.T) {
	for _, scheme := range []string{"tcp", "tls+tcp", "ws"} {
		options := spcore.Options{MaxPeers: 1, HandshakeTimeout: time.Hour, TLS: mutualTLS(t)}
		push, pull := newPush(t, spcore.PushConfig{Options: options}), newPull(t, spcore.PullConfig{Options: options})
		address := listen(t, pull, scheme+"://127.0.0.1:0")
		oldest := dialRaw(t, address)
		for range 1100 {
			dialRaw(t, address)
		}
		check(t, push.Dial(address))
		sendNumbers(t, push, 0, 1)
		expectNumbers(t, pull, 0, 1)
		expectHangUp(t, oldest)
	}
}

func TestListenerAnswersADialerThatReadsFirst(t *testing.T) {
	pull := newPull(t, spcore.PullConfig{})
	conn := dialRaw(t, listen(t, pull, loopback))
	expectBytes(t, conn, wire.AppendHeader(nil, wire.Pull))
	write(t, conn, wire.AppendHeader(nil, wire.Push), framed("0"))
	expectNumbers(t, pull, 0, 1)
}

func TestMaxPeersHoldsAndCostsNoMessage(t *testing.T) {
	for _, address := range []string{loopback, "ws://127.0.0.1:0"} {
		is, log := is.New(t), kit.NewLog(t)
		pull := newPull(t, spcore.PullConfig{Options: spcore.Options{MaxPeers: 1, Logger: log.Logger()}})
		first, second := newPush(t, spcore.PushConfig{}), newPush(t, spcore.PushConfig{SendQueueSize: 1})
		connect(t, first, pull, address)
		sendNumbers(t, second, 0, 1)
		is.NoErr(second.Dial(pull.Addresses()[0]))
		log.Await(t, "peer refused", "maxPeers")
		is.Equal(pull.Peers(), 1)
		is.NoErr(first.Close())
		expectNumbers(t, pull, 0, 1)
	}
}

func TestAbsentPeerIsDialedQuietlyAndFound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, log, address := is.New(t), kit.NewLog(t), inprocAddress()
		push := newPush(t, spcore.PushConfig{Options: spcore.Options{Logger: log.Logger()}})
		is.NoErr(push.Dial(address))
		time.Sleep(10 * time.Minute) // on the fake clock; a dialer that spun would stop it
		is.True(log.Count("dial failed") >= 9 && log.Count("dial failed") <= 10)

		start := time.Now()
		listen(t, newPull(t, spcore.PullConfig{}), address)
		is.NoErr(push.WaitPeers(t.Context(), 1))
		is.True(time.Since(start) <= 2*time.Second)
	})
}

func TestPeersCannotFloodTheLog(t *testing.T) {
	log := kit.NewLog(t)
	pull := newPull(t, spcore.PullConfig{Options: spcore.Options{MaxMessageSize: 1, Logger: log.Logger()}})
	conn := dialAs(t, listen(t, pull, loopback), wire.Push)
	write(t, conn, []byte(strings.Repeat(string(framed("too long")), 1000)), framed("0"))
	expectNumbers(t, pull, 0, 1)
	is.New(t).Equal(log.Count("too large"), 10)
}

func TestHalfAMessageIsNeverDelivered(t *testing.T) {
	is := is.New(t)
	pull := newPull(t, spcore.PullConfig{})
	address := listen(t, pull, loopback)
	half := framed("never whole")
	for cut := range half {
		conn := dialAs(t, address, wire.Push)
		write(t, conn, framed("whole"), half[:cut])
		conn.Close()
		is.Equal(recv(t, pull), "whole")
	}
	pull.Drain()
	_, err := pull.RecvTimeout(kit.Timeout)
	is.Equal(err, io.EOF)
}

func TestPeerThatHangsUpOnALargeMessageEndsNoLoop(t *testing.T) {
	is := is.New(t)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	is.NoErr(err)
	defer listener.Close()
	small := make(chan []byte, 1)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = conn.Write(wire.AppendHeader(nil, wire.Pull))
			opening := make([]byte, wire.HeaderLen+len(framed("0")))
			if _, err := io.ReadFull(conn, opening); err == nil && string(opening[wire.HeaderLen:]) == string(framed("0")) {
				small <- opening
			}
			conn.Close()
		}
	}()

	outcomes := make(chan error, 2)
	push := newPush(t, spcore.PushConfig{
		Options:   spcore.Options{ReconnectMin: time.Millisecond, SocketBufferSize: 64 << 10},
		OnConfirm: func(_ uint64, err error) { outcomes <- err },
	})
	is.NoErr(push.Dial("tcp://" + listener.Addr().String()))
	is.NoErr(push.Send(make([]byte, 12<<20)))
	sendNumbers(t, push, 0, 1)
	is.True(errors.Is(<-outcomes, spcore.ErrTooLarge))
	is.NoErr(<-outcomes)
	<-small
}

func TestFullListenerAnswersNobody(t *testing.T) {
	pull := newPull(t, spcore.PullConfig{Options: spcore.Options{MaxPeers: 1}})
	connect(t, newPush(t, spcore.PushConfig{}), pull, loopback)
	is.New(t).Equal(len(expectHangUp(t, dialRaw(t, pull.Addresses()[0]))), 0)
}
