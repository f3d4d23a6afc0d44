package destination

import (
	"bytes"
	"context"
	"errors"
	"runtime"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// withAppender runs test on a fake clock, which stands still unless all goroutines wait for it.
func withAppender(t *testing.T, maxInFlight int, maxSize int64, test func(context.Context, *is.I, *appender)) {
	synctest.Test(t, func(t *testing.T) {
		is, c := is.New(t), new(config)
		c.MaxInFlight = maxInFlight
		j, err := journal.Open(t.TempDir(), journal.Options{MaxSize: maxSize, SyncInterval: time.Second, Sender: true})
		is.NoErr(err)
		a, ended := newAppender(t.Context(), c, j, ledger.New()), make(chan error)
		go func() { ended <- a.run() }()
		defer func() {
			a.close()
			is.NoErr(errors.Join(<-ended, j.Close()))
		}()
		test(t.Context(), is, a)
	})
}

func addRecord(ctx context.Context, a *appender, data []byte) error {
	return a.add(ctx, &spcore.Message{Tag: a.ledger.Add(nil, ""), Data: data})
}

// timeToJournal returns how long one more record waits for its ack.
func timeToJournal(ctx context.Context, is *is.I, a *appender, size int) time.Duration {
	start := time.Now()
	is.NoErr(addRecord(ctx, a, make([]byte, size)))
	is.NoErr(a.ledger.WaitSettled(ctx))
	return time.Since(start)
}

func TestOnlyARecordThatFollowsASmallWriteWaits(t *testing.T) {
	withAppender(t, 1000, 1<<30, func(ctx context.Context, is *is.I, a *appender) {
		is.Equal(timeToJournal(ctx, is, a, 1), time.Duration(0))
		is.Equal(timeToJournal(ctx, is, a, worthwhileBytes), appendInterval)
		is.Equal(timeToJournal(ctx, is, a, 1), time.Duration(0))
	})
}

func TestNoRecordWaitsForOthersThatCannotCome(t *testing.T) {
	withAppender(t, 1000, 1<<30, func(ctx context.Context, is *is.I, a *appender) {
		for start := time.Now(); a.journal.Usage().Entries < 10; {
			is.NoErr(addRecord(ctx, a, nil))
			a.hurry()
			is.NoErr(a.ledger.WaitSettled(ctx))
			is.Equal(time.Since(start), time.Duration(0))
		}
	})
	withAppender(t, 1, 1<<30, func(ctx context.Context, is *is.I, a *appender) {
		is.Equal(timeToJournal(ctx, is, a, 1)+timeToJournal(ctx, is, a, 1), time.Duration(0))
	})
}

func TestRecordsThatShareABufferAreJournaledAsTheyWere(t *testing.T) {
	withAppender(t, 1000, 1<<30, func(ctx context.Context, is *is.I, a *appender) {
		const records = 2000
		data := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, 1+i*i%5000) }
		for i := range records {
			reused := data(i)
			is.NoErr(addRecord(ctx, a, reused))
			clear(reused)
		}
		is.NoErr(a.ledger.WaitSettled(ctx))
		for i := 0; i < records; {
			_, entries, err := a.journal.Read(ctx, forwardBatch, forwardBatchBytes)
			is.NoErr(err)
			for _, entry := range entries {
				e, err := journal.ParseOutgoing(entry)
				is.NoErr(err)
				is.True(bytes.Equal(e.Data, data(i)))
				i++
			}
		}
	})
}

func TestGatheredRecordsPassTheJournalsSizeByLittle(t *testing.T) {
	const maxSize, size = 1 << 20, 1000
	withAppender(t, 10_000, maxSize, func(ctx context.Context, is *is.I, a *appender) {
		ctx, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		var err error
		for i := 0; err == nil && i < 2*maxSize/size; i++ {
			err = addRecord(ctx, a, make([]byte, size))
		}
		is.True(errors.Is(err, context.DeadlineExceeded))
		used := a.journal.Usage().Bytes
		is.True(used > maxSize-2*size && used < maxSize+maxSize/50)
	})
}

func TestABatchKeepsNoBufferThatItHasOutgrown(t *testing.T) {
	is, batch := is.New(t), new(appendBatch)
	add := func(size int) {
		_, err := batch.add(&spcore.Message{Data: make([]byte, size)})
		is.NoErr(err)
	}
	add(1000)
	first := weak.Make(&batch.buffer[0])
	add(100_000)
	runtime.GC()
	is.True(first.Value() == nil)
	is.Equal(len(batch.entries()), 2)
}
