package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// One sync covers up to this much.
const (
	maxSyncBatch = 8192
	maxSyncBytes = 4 << 20
)

// syncInterval spaces out the syncs of small batches.
const syncInterval = 20 * time.Millisecond

// journalFeed puts a journal between a receiver and the pipeline. One
// goroutine moves messages from the socket to disk; read takes them from there.
type journalFeed struct {
	receiver
	log           *slog.Logger
	journal       *journal.Journal
	confirmOnDisk bool
	paceSyncs     bool // set if each batch costs a sync, and no sender waits for that
	maxInFlight   int
	replayThrough uint64 // the last entry from before this run

	stopAppending context.CancelFunc
	// appending ends when nothing more will be appended. Its cause is io.EOF after a drain.
	appending context.Context

	// plain counts the journaled messages that nobody sends again.
	plain atomic.Uint64

	mu       sync.Mutex
	draining bool
	// receipts belong to the entries whose senders wait for the pipeline, and that read has not reached.
	receipts deque.Deque[entryReceipt]
	// kept are confirmed from disk, and finished when the pipeline acks their entry.
	kept keptReceipts
	// Each of these is the number of the newest entry that has got so far.
	confirmed uint64 // it is on disk, and confirmed unless its sender waits for the pipeline
	passed    uint64 // read has come to it, and may have skipped it
	handed    uint64 // it has gone to the pipeline
	acked     uint64 // the pipeline is done with it
}

type entryReceipt struct {
	seq     uint64
	receipt receipt
}

func newJournalFeed(ctx context.Context, c *config, options spcore.Options, r *relay, position opencdc.Position) (*journalFeed, stream, error) {
	c.journal.Logger = options.Logger
	j, err := plugin.OpenJournal(ctx, c.JournalDir, c.journal)
	if err != nil {
		return nil, stream{}, fmt.Errorf("journal.dir: %w", err)
	}
	own := stream{kind: journalKind, id: j.ID()}
	var socket receiver
	if err = resume(j, own, position); err == nil {
		socket, err = newReceiver(c, options, r)
	}
	if err != nil {
		return nil, stream{}, errors.Join(fmt.Errorf("journal.dir %q: %w", c.JournalDir, err), j.Close())
	}
	f := &journalFeed{
		receiver: socket, log: options.Logger, journal: j,
		confirmOnDisk: c.confirmOnDisk, maxInFlight: c.MaxInFlight, replayThrough: j.Last(), confirmed: j.Last(),
		paceSyncs: !c.confirmOnDisk && c.journal.SyncInterval == 0,
	}
	if w := socket.pull(); w != nil && c.confirmOnDisk && j.Usage().Entries > 0 {
		f.kept.add(f.replayThrough, w.resume())
	}
	running, stop := context.WithCancel(context.Background())
	appending, ended := context.WithCancelCause(context.Background())
	f.appending, f.stopAppending = appending, stop
	go func() {
		err := f.appendMessages(running)
		if !errors.Is(err, io.EOF) && running.Err() == nil {
			// A slow pipeline may not come to read this error for a long time.
			f.log.Error("the journal takes no more messages", "cause", err.Error())
		}
		ended(err)
	}()
	return f, own, nil
}

// resume has j replay what comes after position.
func resume(j *journal.Journal, own stream, position opencdc.Position) error {
	from, seq, ok := parsePosition(position)
	switch {
	case ok && from == own:
		return j.Resume(seq)
	case ok && from.kind == journalKind:
		return fmt.Errorf("the pipeline's position belongs to another journal (%x, and this is %x); "+
			"point journal.dir at that journal, or give the connector a new ID to start without it", from.id, own.id)
	case !ok && strings.HasPrefix(string(position), journalKinds):
		return fmt.Errorf("the position %+.80q is of a version that this release does not read; upgrade the connector", position)
	}
	// No position, or one from before the journal was turned on.
	return j.Resume(0)
}

func (f *journalFeed) appendMessages(ctx context.Context) error {
	batch := make([]*spcore.Message, maxSyncBatch)
	var entries [][]byte
	var receipts []receipt
	var memory []byte
	var pace pacer
	if f.paceSyncs {
		pace.interval = syncInterval
	}
	for next := f.replayThrough + 1; ; {
		room, err := f.journal.WaitRoom(ctx)
		if err != nil {
			return err
		}
		// A batch that outgrew the room would wait in memory for an ack. So half
		// of the room is for the messages, and half for what their entries add.
		half := max(int(min(room/2, maxSyncBytes)), 1)
		n, err := pace.recv(ctx, f.receiver, batch[:min(max(half/entryOverhead, 1), len(batch))], half)
		if err != nil {
			return err
		}
		entries, receipts, memory = entries[:0], receipts[:0], memory[:0]
		last := next + uint64(n) - 1
		f.mu.Lock()
		for _, m := range batch[:n] {
			receipt, start := f.receipt(m), len(memory)
			entry := describe(m)
			entry.resent = len(m.Key) > 0 && !f.confirmOnDisk
			entry.senderHasCopy = receipt.relay != nil && !f.confirmOnDisk
			memory = appendEntry(memory, &entry)
			entries = append(entries, memory[start:])
			if receipt.awaited && !f.confirmOnDisk {
				f.receipts.PushBack(entryReceipt{next, receipt})
			} else {
				receipts = append(receipts, receipt)
			}
			if receipt.relay != nil && f.confirmOnDisk {
				f.kept.add(last, receipt)
			}
			next++
			m.Release()
		}
		f.mu.Unlock()
		if err := f.journal.Append(ctx, entries); err != nil {
			return err
		}
		for _, receipt := range receipts {
			if !receipt.awaited {
				f.plain.Add(1)
			}
			if receipt.relay != nil {
				receipt.Keep()
			} else {
				receipt.Ack()
			}
		}
		f.mu.Lock()
		f.confirmed = last
		f.kept.release(min(f.acked, last), receipt.Ack) // the pipeline may have been quicker
		f.mu.Unlock()
	}
}

func (f *journalFeed) read(ctx context.Context, limit, maxBytes int) (messages []message, err error) {
	for err == nil && len(messages) == 0 {
		if messages, err = f.readEntries(ctx, limit, maxBytes); err == nil && len(messages) == 0 {
			err = f.release(0)
		}
	}
	return messages, err
}

func (f *journalFeed) readEntries(ctx context.Context, limit, maxBytes int) ([]message, error) {
	if f.finished() {
		return nil, io.EOF
	}
	wait, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(f.appending, cancel)()
	first, entries, err := f.journal.Read(wait, limit, maxBytes)
	if errors.Is(err, context.Canceled) && ctx.Err() == nil {
		err = context.Cause(f.appending)
	}
	if err != nil {
		return nil, err
	}
	messages := make([]message, 0, len(entries))
	f.mu.Lock()
	defer f.mu.Unlock()
	for i, entry := range entries {
		seq := first + uint64(i)
		m, err := parseEntry(entry)
		if err != nil {
			return nil, fmt.Errorf("journal entry %d cannot be read: %w", seq, err)
		}
		if m.resent && seq <= f.replayThrough {
			continue // its sender has given it to someone again; now it could undo a newer change
		}
		var receipt receipt
		if f.receipts.Len() > 0 && f.receipts.Front().seq == seq {
			receipt, m.awaited = f.receipts.PopFront().receipt, true
		}
		m.receipt = receipt.Receipt
		m.seq, m.redelivered = seq, m.redelivered || seq <= f.replayThrough
		m.ack = func() error { receipt.Ack(); return f.release(seq) }
		m.drop = func() error { return f.release(seq) }
		messages, f.handed = append(messages, m), seq
	}
	f.passed = first + uint64(len(entries)) - 1
	return messages, nil
}

// release takes the pipeline's ack of the entries through seq, and of the skipped ones behind them.
func (f *journalFeed) release(seq uint64) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.acked = max(f.acked, seq)
	if f.acked >= f.handed {
		f.acked = f.passed
	}
	f.kept.release(min(f.acked, f.confirmed), receipt.Ack)
	if f.acked == 0 {
		return nil
	}
	return f.journal.Release(f.acked)
}

// finished reports whether a stop can leave the remaining entries on disk. It cannot while
// a sender waits for one of them, because that would send it again and it would come twice.
func (f *journalFeed) finished() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.draining && f.receipts.Len() == 0
}

// Drain lets even a full journal take what peers have already sent.
func (f *journalFeed) Drain() {
	f.mu.Lock()
	f.draining = true
	f.mu.Unlock()
	f.journal.UseReserve(true)
	f.receiver.Drain()
}

func (f *journalFeed) SetWindow(records, bytes int) {
	if f.confirmOnDisk {
		records = f.maxInFlight // the disk sets the pace, not the pipeline
	}
	f.receiver.SetWindow(records, bytes)
}

// Shutdown first lets all that plain peers had sent reach the disk.
func (f *journalFeed) Shutdown(ctx context.Context) error {
	f.Drain()
	select {
	case <-f.appending.Done():
	case <-ctx.Done():
		advice := "raise journal.maxSize or drainTimeout"
		if f.journal.Usage().DiskFull {
			advice = "free space on its disk"
		}
		f.log.Warn("stopped before all that peers had sent was in the journal, and plain peers do not send it again; "+advice,
			"lostAtLeast", f.lost(f.plain.Load()))
	}
	f.stopAppending()
	<-f.appending.Done()
	return errors.Join(f.receiver.Shutdown(ctx), f.journal.Close())
}
