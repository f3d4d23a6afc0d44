package core

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/poller"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/transport"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// slowConn calls during before each write returns.
type slowConn struct {
	poller.Conn
	during func()
}

func (c slowConn) Write(bufs [][]byte) (int, error) {
	defer c.during()
	return c.Conn.Write(bufs)
}

type recordingRole struct {
	IdleRole
	calls *[]string
}

func (r recordingRole) AfterWrite() { *r.calls = append(*r.calls, "AfterWrite") }
func (r recordingRole) Detached()   { *r.calls = append(*r.calls, "Detached") }

// A role must never see a link that has ended writing and is still its own: a
// publisher would add to it, and lose track of those messages. This test forces an
// order of events that TestChurn meets only by chance.
func TestALinkThatEndsDuringAWriteStaysWholeUntilItIsDetached(t *testing.T) {
	is, address := is.New(t), kit.FreeAddress(t)
	var mu sync.Mutex
	var calls []string
	s, err := New(&mu, Config{
		Transport: transport.Config{Protocol: wire.Pub, Plain: true, HandshakeTimeout: time.Minute, BufferSize: 1 << 16},
		Log:       report.NewLogger(slog.New(slog.DiscardHandler)), MaxMessageSize: 100, MaxQueueBytes: 1 << 20, MaxPeers: 1,
		Attach: func(l *Link) Role { l.Join(); return recordingRole{calls: &calls} },
		Wake:   func() {}, OnPeer: func(Peer, bool, error) {},
	})
	is.NoErr(err)
	defer func() { _, _ = s.Shutdown(context.Background(), false, func() {}) }()
	is.NoErr(s.Listen("tcp://" + address))
	peer, err := net.Dial("tcp", address)
	is.NoErr(err)
	_, err = peer.Write(wire.AppendHeader(nil, wire.Sub))
	is.NoErr(err)

	mu.Lock()
	defer mu.Unlock()
	is.NoErr(s.Await(kit.Context(t), func() bool { return s.Peers() == 1 }))
	l := s.links[0]
	l.conn = slowConn{l.conn, func() {
		is.NoErr(peer.Close())
		kit.Eventually(t, "the link waits for this write", func() bool {
			mu.Lock()
			defer mu.Unlock()
			return s.changed.Len() > 0
		})
	}}
	Packet{Body: []byte("written")}.AddTo(l)
	l.Write()
	is.True(l.Err() != nil && l.Joined() && !l.WriteEnded() && len(s.links) == 1)
	is.NoErr(s.Await(kit.Context(t), func() bool { return len(s.links) == 0 }))
	is.Equal(calls, []string{"AfterWrite", "Detached"})
}
