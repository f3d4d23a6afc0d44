package spcore

import (
	"encoding/binary"
	"log/slog"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// cutBacktrace splits a message that came on l. One that is malformed, has
// crossed more than hops links or is too large is counted, logged and refused.
func (l *link) cutBacktrace(data []byte, hops int) (backtrace, body []byte, ok bool) {
	backtrace, body, ok = wire.CutBacktrace(data, hops)
	switch {
	case !ok:
		l.counts.Refused++
		l.socket.log.warn("message dropped: its backtrace is cut short or has too many hops", peerAttr(l.peer.Address))
	case len(body) > l.socket.opts.MaxMessageSize:
		l.noteOversize(uint64(len(body)))
		l.passOversize(backtrace, uint64(len(data)))
		ok = false
	}
	return backtrace, body, ok
}

// An oversizeTaker is a role to which a message means something even when it is too large to receive.
type oversizeTaker interface {
	// takeOversize gets the start of such a message, once all of it has arrived.
	takeOversize(start []byte, size uint64)
}

func (l *link) passOversize(start []byte, size uint64) {
	if taker, ok := l.role.(oversizeTaker); ok {
		taker.takeOversize(start, size)
	}
}

// noteOversize counts and logs a message that is too large to receive, unless the role will take it.
func (l *link) noteOversize(size uint64) {
	if _, ok := l.role.(oversizeTaker); ok {
		return
	}
	l.counts.Refused++
	l.socket.log.warn("message too large, skipped; raise maxMessageSize to receive it",
		slog.Uint64("size", size), slog.Int("limit", l.socket.opts.MaxMessageSize), peerAttr(l.peer.Address))
}

// keepTraced returns a sieve's test for messages that have a backtrace.
func keepTraced(l *link, hops int) func(data []byte) bool {
	return func(data []byte) bool {
		_, _, ok := l.cutBacktrace(data, hops)
		if !ok {
			l.counts.Received++
		}
		return ok
	}
}

// liftBacktrace moves the backtrace, which has been checked, from m's data to its header.
func liftBacktrace(m *Message) { m.Header, m.Data, _ = wire.CutBacktrace(m.Data, wire.MaxHops) }

// eachReply shows visit the sound replies in a run, with the ID of the survey
// or request that each answers.
func (l *link) eachReply(run wire.Run, visit func(id uint32, body []byte)) {
	l.counts.Received += uint64(run.Count)
	for frames := run.Frames; len(frames) > 0; {
		var m wire.Message
		frames = l.framing.Cut(frames, &m)
		if id, body, ok := l.cutBacktrace(m.Data, 1); ok {
			visit(binary.BigEndian.Uint32(id), body)
		}
	}
}

func word(id uint32) []byte { return binary.BigEndian.AppendUint32(nil, id) }
