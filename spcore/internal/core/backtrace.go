package core

import (
	"encoding/binary"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// CutBacktrace splits a request, a survey or a reply that came on l. One that is
// malformed, too large, or has crossed more than hops links is counted and logged, and is not ok.
func CutBacktrace(l *Link, data []byte, hops int) (backtrace, body []byte, ok bool) {
	backtrace, body, ok = wire.CutBacktrace(data, hops)
	switch {
	case !ok:
		l.Counts.Refused++
		l.socket.log.Warn("message dropped: its backtrace is cut short or has too many hops", l.Attr())
	case len(body) > l.socket.cfg.MaxMessageSize:
		l.reader.noteOversize(uint64(len(body)))
		l.reader.passOversize(backtrace, uint64(len(data)))
		ok = false
	}
	return backtrace, body, ok
}

// EachReply shows visit the well-formed replies in a run that came on l, with the
// ID of the survey or request that each answers.
func EachReply(l *Link, run wire.Run, visit func(id uint32, body []byte)) {
	l.Counts.Received += uint64(run.Count)
	for frames := run.Frames; len(frames) > 0; {
		var m wire.Message
		frames = l.Framing.Cut(frames, &m)
		if id, body, ok := CutBacktrace(l, m.Data, 1); ok {
			visit(binary.BigEndian.Uint32(id), body)
		}
	}
}
