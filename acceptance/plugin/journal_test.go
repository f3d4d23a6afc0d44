package plugin

import (
	"context"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// With journal.confirm: disk, a sender never sends again what was synced, so
// only the journal can bring it through a kill.
func TestJournalSurvivesAHundredKills(t *testing.T) {
	t.Parallel()
	url, random, done := harness.IPCURL(t), rand.New(rand.NewPCG(5, 6)), new(harness.Sink)
	s := harness.Settings{"urls": url, "journal.dir": t.TempDir(), "journal.confirm": "disk", "journal.maxSize": "64KiB", "maxInFlight": "300"}
	push := harness.DialPush(t, url, spcore.PushConfig{Acks: spcore.AcksRequired, Options: spcore.Options{ReconnectMax: 5 * time.Millisecond}})
	load, stopLoad := context.WithCancel(t.Context())
	var sending sync.WaitGroup
	defer sending.Wait()
	defer stopLoad()
	sent := 0
	sending.Go(func() {
		for push.SendContext(load, []byte(strconv.Itoa(sent))) == nil {
			sent++
		}
	})

	p := harness.Pipeline{Sink: done, Binary: harness.Shipped()}
	for range 100 {
		p.AckDelay = time.Duration(random.IntN(3000)) * time.Microsecond
		killAt := len(done.All()) + 1 + random.IntN(600)
		w := harness.StartWorker(t, s, p)
		done.Await(t, killAt)
		w.Kill()
		p = p.From(w.Position())
	}
	stopLoad()
	sending.Wait()
	harness.StartWorker(t, s, p)
	harness.ExpectInOrder(t, done.AwaitDistinct(t, sent), sent)
}

func TestJournalReplaysAfterAFailedPipeline(t *testing.T) {
	t.Parallel()
	is, url, dir := is.New(t), harness.TCPURL(t), t.TempDir()
	// The pipeline has run without a journal before.
	w := harness.StartWorker(t, harness.Settings{"urls": url}, harness.Pipeline{})
	push := harness.DialPush(t, url, spcore.PushConfig{})
	harness.SendNumbers(t, push, 0, 1)
	w.Await(t, 1)
	is.NoErr(w.Stop(kit.Context(t)))

	s := harness.Settings{"urls": url, "journal.dir": dir, "maxInFlight": "10"}
	w = harness.StartWorker(t, s, harness.HoldAcks.From(w.Position()))
	harness.SendNumbers(t, push, 0, 5000)
	is.NoErr(push.Flush(kit.Context(t)))
	first := w.Await(t, 10)
	is.NoErr(w.Ack(first[3].Position))
	is.NoErr(w.Fail(kit.Context(t)))

	delete(s, "maxInFlight")
	w = harness.StartWorker(t, s, harness.Pipeline{}.From(w.Position()))
	harness.SendNumbers(t, push, 5000, 5001)
	again := w.Await(t, 4997)
	harness.ExpectInOrder(t, append(first[:4:4], again...), 5001)
	is.Equal(again[0].Position, first[4].Position)
	is.Equal(again[0].Metadata["sp.peer"], first[4].Metadata["sp.peer"])
	is.Equal([]string{again[0].Metadata["sp.redelivered"], again[4996].Metadata["sp.redelivered"]}, []string{"true", ""})
}

func directorySize(t *testing.T, dir string) (size int64) {
	entries, err := os.ReadDir(dir)
	harness.Check(t, err)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			size += info.Size()
		}
	}
	return size
}

func TestFullJournalBlocksSendersAndDropsNothing(t *testing.T) {
	t.Parallel()
	is, url, dir := is.New(t), harness.IPCURL(t), t.TempDir()
	flowing := make(chan struct{})
	var p harness.Pipeline
	p.Handle = func(ctx context.Context, _ opencdc.Record) {
		select {
		case <-flowing:
		case <-ctx.Done():
		}
	}
	w := harness.StartWorker(t, harness.Settings{"urls": url, "journal.dir": dir, "journal.maxSize": "1MiB"}, p)
	sent := harness.SendUntilBlocked(t, harness.DialPush(t, url, spcore.PushConfig{}), make([]byte, 2000), 500*time.Millisecond)
	is.True(directorySize(t, dir) < 1<<20+100<<10)
	close(flowing)
	is.Equal(len(w.AwaitDistinct(t, sent)), sent)
	kit.Eventually(t, "acked data is deleted", func() bool { return directorySize(t, dir) < 300<<10 })
}

func TestStopLeavesAllInAFullJournal(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	s := harness.Settings{"urls": url, "journal.dir": t.TempDir(), "journal.maxSize": "256KiB", "maxInFlight": "10"}
	w := harness.StartWorker(t, s, harness.HoldAcks)
	push := harness.DialPush(t, url, spcore.PushConfig{})
	harness.SendUntilBlocked(t, push, make([]byte, 2000), 500*time.Millisecond)
	w.Await(t, 10) // the journal has filled, and has not stalled on a batch too large for it
	is.NoErr(w.Stop(kit.Context(t)))
	harness.Abort(push)
	is.Equal(len(w.All()), 10) // the stop did not push the backlog through the pipeline

	delete(s, "maxInFlight")
	harness.StartWorker(t, s, harness.Pipeline{}).AwaitDistinct(t, int(push.Stats().Plain.Acked))
}

func TestJournalConfirmsWhenItIsToldTo(t *testing.T) {
	t.Parallel()
	for confirm, want := range map[string]int{"pipeline": 0, "disk": 3} {
		is, url, records := is.New(t), harness.IPCURL(t), harness.Numbered(3)
		w := harness.StartWorker(t, harness.Settings{"urls": url, "journal.dir": t.TempDir(), "journal.confirm": confirm}, harness.HoldAcks)
		s := harness.StartSender(t, harness.Settings{"urls": url})
		is.NoErr(s.Write(records...))
		got := w.Await(t, 3)
		is.Equal(got[2].Metadata["sp.origin.position"], "p2")
		is.Equal(len(s.AwaitAcks(t, want)), want)
		is.NoErr(w.Ack(got[2].Position))
		s.ExpectAcked(t, records)
		is.NoErr(w.Stop(kit.Context(t)))
	}
}

func TestJournalFaultsAreClearAndDestroyNothing(t *testing.T) {
	t.Parallel()
	is, url, dir := is.New(t), harness.IPCURL(t), t.TempDir()
	s := harness.Settings{"urls": url, "journal.dir": dir}
	w := harness.StartWorker(t, s, harness.HoldAcks)
	harness.SendNumbers(t, harness.DialPush(t, url, spcore.PushConfig{}), 0, 3)
	w.Await(t, 3)
	expectFailure := func(position, want string) {
		t.Helper()
		if _, err := harness.TryWorker(t, s, harness.Pipeline{}.From(opencdc.Position(position))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	expectFailure("", "in use")
	w.Kill()
	expectFailure("spj1:000102030405060708090a0b0c0d0e0f:2", "another journal")
	expectFailure("spj9:what", "upgrade")

	segments, _ := filepath.Glob(filepath.Join(dir, "0*"))
	whole, err := os.ReadFile(segments[0])
	is.NoErr(err)
	damaged := append([]byte(nil), whole...)
	damaged[60] ^= 1
	is.NoErr(os.WriteFile(segments[0], damaged, 0o600))
	expectFailure("", "damaged")

	is.NoErr(os.WriteFile(segments[0], whole[:len(whole)-1], 0o600))
	w = harness.StartWorker(t, s, harness.Pipeline{})
	w.Log.Await(t, "torn")
	harness.ExpectInOrder(t, w.Await(t, 2), 2)
}
