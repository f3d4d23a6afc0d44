package destination

import (
	"log/slog"
	"sync/atomic"
)

// emptyWarning warns once that a record with no payload means nothing to a plain
// peer. Such a record may wait long for its peer, and an acknowledged one gets
// all of it, so the warning waits until a plain peer has been sent something.
type emptyWarning struct {
	// plainBefore is what plain peers had been sent when the first such record came.
	plainBefore atomic.Pointer[uint64]
	warned      bool
}

// note is called before a record with no payload is sent.
func (w *emptyWarning) note(out outlet) {
	if w.plainBefore.Load() == nil {
		w.plainBefore.Store(new(out.Stats().Plain.Sent))
	}
}

// check is called by one goroutine at a time.
func (w *emptyWarning) check(log *slog.Logger, out outlet) {
	if before := w.plainBefore.Load(); before != nil && !w.warned && out.Stats().Plain.Sent > *before {
		w.warned = true
		log.Warn("a record has no payload, as a delete does, so a plain peer gets an empty message; set format: record to send whole records")
	}
}
