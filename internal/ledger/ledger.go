// Package ledger puts the outcomes of a destination's records, which workers
// produce in any order, back into the order in which Conduit needs its acks.
package ledger

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
)

// usualBatch entries always have room, so that the list does not grow and shrink with each batch.
const usualBatch = 1024

// Outcome is what became of a record. Err is nil if it was delivered.
type Outcome struct {
	Position opencdc.Position
	Err      error
}

type entry struct {
	Outcome
	settled    bool
	added      time.Duration // see Ledger.now
	collection string
}

// Ledger lists the records that have not been acked. It is safe for concurrent use.
type Ledger struct {
	mu        sync.Mutex
	changed   cond.Cond
	entries   deque.Deque[entry]
	firstTag  uint64 // of the oldest entry
	unsettled int
	born      time.Time
	moved     time.Time // see Progress
	// collection is that of the last record. It is a copy, since the caller's may be part of a long string.
	collection string
	row        []Outcome // Release's
	watchers   []func(tag uint64, waited time.Duration, err error)
}

// New returns an empty ledger.
func New() *Ledger {
	l := &Ledger{born: time.Now()}
	l.entries.SetBaseCap(usualBatch)
	return l
}

// now reads only the monotonic clock, which takes half the time of time.Now.
func (l *Ledger) now() time.Duration { return time.Since(l.born) }

// Add enters a record, and returns the tag by which to settle it.
func (l *Ledger) Add(position opencdc.Position, collection string) uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	if collection != l.collection {
		l.collection = strings.Clone(collection)
	}
	now := l.now()
	l.entries.PushBack(entry{Outcome: Outcome{Position: position}, added: now, collection: l.collection})
	l.unsettled++
	if l.unsettled == 1 {
		l.moved = l.born.Add(now)
	}
	return l.firstTag + uint64(l.entries.Len()-1)
}

// Lookup returns what Add was told of a record, or nothing once it has left.
func (l *Ledger) Lookup(tag uint64) (position opencdc.Position, collection string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	var e entry
	if i := tag - l.firstTag; i < uint64(l.entries.Len()) {
		e = l.entries.At(int(i))
	}
	return e.Position, e.collection
}

// IsOldest reports whether all records before this one have their outcomes.
func (l *Ledger) IsOldest(tag uint64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return tag == l.firstTag+uint64(l.entries.Index(func(e entry) bool { return !e.settled }))
}

// Settle gives a record its outcome. The first outcome stands.
func (l *Ledger) Settle(tag uint64, err error) { l.SettleEach([]uint64{tag}, err) }

// SettleEach is Settle for several records.
func (l *Ledger) SettleEach(tags []uint64, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.now()
	for _, tag := range tags {
		if tag >= l.firstTag {
			l.settle(int(tag-l.firstTag), err, now)
		}
	}
}

// FailAll settles every record that has no outcome yet.
func (l *Ledger) FailAll(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.now()
	for i := range l.entries.Len() {
		l.settle(i, err, now)
	}
}

func (l *Ledger) settle(i int, err error, now time.Duration) {
	e := l.entries.At(i)
	if e.settled {
		return
	}
	e.settled, e.Err = true, err
	l.entries.Set(i, e)
	if err == nil {
		l.moved = l.born.Add(now)
	}
	for _, watcher := range l.watchers {
		watcher(l.firstTag+uint64(i), now-e.added, err)
	}
	l.unsettled--
	if i == 0 || l.unsettled == 0 {
		l.changed.Broadcast()
	}
}

// Unsettled returns the number of records that have no outcome yet.
func (l *Ledger) Unsettled() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.unsettled
}

// Watch has watcher hear of each outcome, and of how long it took. It is called
// with the ledger locked.
func (l *Ledger) Watch(watcher func(tag uint64, waited time.Duration, err error)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.watchers = append(l.watchers, watcher)
}

// Backlog is what a ledger holds.
type Backlog struct {
	// Listed records have not been released. Unsettled ones have no outcome either.
	Listed, Unsettled int
	// Oldest is the age of the first that is unsettled.
	Oldest time.Duration
}

// Backlog returns what the ledger holds.
func (l *Ledger) Backlog() Backlog {
	l.mu.Lock()
	defer l.mu.Unlock()
	b := Backlog{Listed: l.entries.Len(), Unsettled: l.unsettled}
	if i := l.entries.Index(func(e entry) bool { return !e.settled }); i >= 0 {
		b.Oldest = l.now() - l.entries.At(i).added
	}
	return b
}

// Progress returns when a record was last delivered, or last entered with no
// other unsettled. Records that are unsettled have got nowhere since.
func (l *Ledger) Progress() time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.moved
}

// Release waits until the oldest record is settled, and passes report the row
// of up to limit settled records that begins there. They leave the ledger when
// report returns, and it must not keep the row. One goroutine at a time may call it.
func (l *Ledger) Release(ctx context.Context, limit int, report func([]Outcome) error) error {
	l.mu.Lock()
	if err := l.changed.Wait(ctx, &l.mu, func() bool { return l.entries.Len() > 0 && l.entries.Front().settled }); err != nil {
		l.mu.Unlock()
		return err
	}
	row := l.row[:0]
	for e := range l.entries.Iter() {
		if !e.settled || len(row) == limit {
			break
		}
		row = append(row, e.Outcome)
	}
	l.mu.Unlock()

	err := report(row)

	l.mu.Lock()
	defer l.mu.Unlock()
	for range row {
		l.entries.PopFront()
	}
	l.firstTag += uint64(len(row))
	clear(row)
	l.row = row
	l.changed.Broadcast()
	return err
}

// WaitAtMost waits until the ledger lists at most n records.
func (l *Ledger) WaitAtMost(ctx context.Context, n int) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.changed.Wait(ctx, &l.mu, func() bool { return l.entries.Len() <= n })
}

// WaitSettled waits until every record has its outcome.
func (l *Ledger) WaitSettled(ctx context.Context) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.changed.Wait(ctx, &l.mu, func() bool { return l.unsettled == 0 })
}
