package spcore

import (
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/poller"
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

// TestASubscriberHangsUpDuringAWrite forces an order of events that TestChurn meets only by chance.
func TestASubscriberHangsUpDuringAWrite(t *testing.T) {
	is, address := is.New(t), "tcp://"+kit.FreeAddress(t)
	var confirmed []uint64
	pub, err := NewPubSocket(PubConfig{Wait: true, OnConfirm: func(tag uint64, err error) {
		is.NoErr(err)
		confirmed = append(confirmed, tag)
	}})
	is.NoErr(err)
	is.NoErr(pub.Listen(address))
	subscribe := func() *SubSocket {
		sub, err := NewSubSocket(SubConfig{})
		is.NoErr(err)
		sub.Subscribe("")
		is.NoErr(sub.Dial(address))
		return sub
	}
	first := subscribe()
	is.NoErr(pub.WaitPeers(kit.Context(t), 1))

	pub.mu.Lock()
	l := pub.links[0]
	l.conn = slowConn{l.conn, func() {
		is.NoErr(first.Close())
		kit.Eventually(t, "the link waits for this write", func() bool {
			pub.mu.Lock()
			defer pub.mu.Unlock()
			return len(pub.changed.waiting) > 0
		})
		is.NoErr(pub.SendMessage(kit.Context(t), &Message{Data: []byte("during"), Tag: 2}))
	}}
	pub.publish(parcel{body: []byte("written")}, 1)
	l.write()
	// This send gets the mutex before the link does.
	pub.publish(parcel{body: []byte("after")}, 3)
	pub.mu.Unlock()

	second := subscribe()
	for _, want := range []string{"during", "after"} {
		got, err := second.RecvContext(kit.Context(t))
		is.NoErr(err)
		is.Equal(string(got), want)
	}
	is.NoErr(pub.Flush(kit.Context(t)))
	is.NoErr(second.Close())
	is.NoErr(pub.Close())
	is.Equal(confirmed, []uint64{1, 2, 3})
}
