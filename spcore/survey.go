package spcore

import (
	"encoding/binary"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// maxHops is the most words that a backtrace may have.
const maxHops = 255

// offer queues a survey or a reply, for flushTouched to write. Surveys are best
// effort: a peer that has left its share of memory unread goes without.
func (l *link) offer(backtrace, body []byte) {
	if l.writeEnded || l.out.Unwritten() >= l.socket.share() {
		l.counts.Refused++
		return
	}
	var prefix [wire.MaxPrefixLen]byte
	l.out.AddBytes(l.framing.AppendLength(prefix[:0], len(backtrace)+len(body)), backtrace, body)
	l.counts.Sent++
	l.socket.touch(l)
}

// surveyLink is the side of a link that both survey sockets take when they
// queue what they receive.
type surveyLink struct {
	idleRole
	feed[*surveyLink]
}

func attachSurveyLink(in *inbox[*surveyLink], l *link) role {
	l.join()
	r := new(surveyLink)
	r.feed = in.newFeed(l, r)
	return r
}

func (r *surveyLink) received(item wire.Item) error {
	r.add(item.Run)
	return nil
}

// nextWithBacktrace waits for a message with a sound backtrace of up to hops
// words, which it moves to the header. It may release the mutex.
func nextWithBacktrace(in *inbox[*surveyLink], p *patience, hops int) (*Message, error) {
	for {
		if err := in.await(p); err != nil {
			return nil, err
		}
		var raw wire.Message
		feed, buffer := in.next(&raw)
		if backtrace, body, ok := wire.CutBacktrace(raw.Data, hops); ok {
			m := messageIn(buffer)
			m.Header, m.Data, m.from = backtrace, body, feed.link
			return m, nil
		}
		buffer.Release()
		feed.link.counts.Refused++
		in.socket.log.warn("survey message dropped: its backtrace is cut short or has too many hops", peerAttr(feed.link.peer.Address))
	}
}

func word(id uint32) []byte { return binary.BigEndian.AppendUint32(nil, id) }

// dataOf turns the result of a RecvMessage into that of a Recv.
func dataOf(m *Message, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	defer m.Release()
	return copyOf(m.Data), nil
}
