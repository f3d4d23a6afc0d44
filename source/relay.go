package source

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/relay"
)

// relayWatch holds back the finishing of records that the pipeline has acked
// and its journaled destination has not delivered.
type relayWatch struct {
	board  relay.Board
	opened time.Time
	on     atomic.Bool // the pipeline has such a destination

	mu   sync.Mutex
	kept keptReceipts // by when they were acked
}

// keep reports whether it has taken r over.
func (w *relayWatch) keep(r receipt) bool {
	if !w.on.Load() {
		return false
	}
	r.Keep()
	w.mu.Lock()
	defer w.mu.Unlock()
	// Receipts of one period share a mark, at the period's end.
	w.kept.add(uint64(time.Now().Truncate(watchInterval).Add(watchInterval).UnixNano()), r)
	return true
}

// poll finishes what has been delivered, and reports whether the destination has a backlog.
func (w *relayWatch) poll() (backlog bool) {
	progress, on := w.board.Read(w.opened)
	if w.on.Store(on); !on {
		progress.Through = time.Now().Add(watchInterval)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.kept.release(uint64(progress.Through.UnixNano()), func(r receipt) { r.Receipt.Ack() })
	return progress.Backlog
}
