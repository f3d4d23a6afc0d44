package acceptance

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

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// With journal.confirm: disk, a sender never sends again what was synced, so
// only the journal can bring it through a kill.
func TestJournalSurvivesAHundredKills(t *testing.T) {
	t.Parallel()
	url, random, done := ipcURL(t), rand.New(rand.NewPCG(5, 6)), new(sink)
	s := settings{"urls": url, "journal.dir": t.TempDir(), "journal.confirm": "disk", "journal.maxSize": "64KiB", "maxInFlight": "300"}
	push := dialPush(t, url, spcore.PushConfig{Acks: spcore.AcksRequired, Options: spcore.Options{ReconnectMax: 5 * time.Millisecond}})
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

	p := pipeline{sink: done, binary: shipped}
	for range 100 {
		p.AckDelay = time.Duration(random.IntN(3000)) * time.Microsecond
		killAt := len(done.all()) + 1 + random.IntN(600)
		w := startWorker(t, s, p)
		done.await(t, killAt)
		w.Kill()
		p = p.from(w.Position())
	}
	stopLoad()
	sending.Wait()
	startWorker(t, s, p)
	expectInOrder(t, done.awaitDistinct(t, sent), sent)
}

func TestJournalReplaysAfterAFailedPipeline(t *testing.T) {
	t.Parallel()
	is, url, dir := is.New(t), tcpURL(t), t.TempDir()
	// The pipeline has run without a journal before.
	w := startWorker(t, settings{"urls": url}, pipeline{})
	push := dialPush(t, url, spcore.PushConfig{})
	sendNumbers(t, push, 0, 1)
	w.await(t, 1)
	is.NoErr(w.Stop(kit.Context(t)))

	s := settings{"urls": url, "journal.dir": dir, "maxInFlight": "10"}
	w = startWorker(t, s, holdAcks.from(w.Position()))
	sendNumbers(t, push, 0, 5000)
	is.NoErr(push.Flush(kit.Context(t)))
	first := w.await(t, 10)
	is.NoErr(w.Ack(first[3].Position))
	is.NoErr(w.Fail(kit.Context(t)))

	delete(s, "maxInFlight")
	w = startWorker(t, s, pipeline{}.from(w.Position()))
	sendNumbers(t, push, 5000, 5001)
	again := w.await(t, 4997)
	expectInOrder(t, append(first[:4:4], again...), 5001)
	is.Equal(again[0].Position, first[4].Position)
	is.Equal(again[0].Metadata["sp.peer"], first[4].Metadata["sp.peer"])
	is.Equal([]string{again[0].Metadata["sp.redelivered"], again[4996].Metadata["sp.redelivered"]}, []string{"true", ""})
}

func directorySize(t *testing.T, dir string) (size int64) {
	entries, err := os.ReadDir(dir)
	check(t, err)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil {
			size += info.Size()
		}
	}
	return size
}

func TestFullJournalBlocksSendersAndDropsNothing(t *testing.T) {
	t.Parallel()
	is, url, dir := is.New(t), ipcURL(t), t.TempDir()
	flowing := make(chan struct{})
	var p pipeline
	p.Handle = func(ctx context.Context, _ opencdc.Record) {
		select {
		case <-flowing:
		case <-ctx.Done():
		}
	}
	w := startWorker(t, settings{"urls": url, "journal.dir": dir, "journal.maxSize": "1MiB"}, p)
	sent := sendUntilBlocked(t, dialPush(t, url, spcore.PushConfig{}), make([]byte, 2000), 500*time.Millisecond)
	is.True(directorySize(t, dir) < 1<<20+100<<10)
	close(flowing)
	is.Equal(len(w.awaitDistinct(t, sent)), sent)
	kit.Eventually(t, "acked data is deleted", func() bool { return directorySize(t, dir) < 300<<10 })
}

func TestStopLeavesAllInAFullJournal(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), tcpURL(t)
	s := settings{"urls": url, "journal.dir": t.TempDir(), "journal.maxSize": "256KiB", "maxInFlight": "10"}
	w := startWorker(t, s, holdAcks)
	push := dialPush(t, url, spcore.PushConfig{})
	sendUntilBlocked(t, push, make([]byte, 2000), 500*time.Millisecond)
	w.await(t, 10) // the journal has filled, and has not stalled on a batch too large for it
	is.NoErr(w.Stop(kit.Context(t)))
	abort(push)
	is.Equal(len(w.all()), 10) // the stop did not push the backlog through the pipeline

	delete(s, "maxInFlight")
	startWorker(t, s, pipeline{}).awaitDistinct(t, int(push.Stats().Plain.Acked))
}

func TestJournalConfirmsWhenItIsToldTo(t *testing.T) {
	t.Parallel()
	for confirm, want := range map[string]int{"pipeline": 0, "disk": 3} {
		is, url, records := is.New(t), ipcURL(t), numbered(3)
		w := startWorker(t, settings{"urls": url, "journal.dir": t.TempDir(), "journal.confirm": confirm}, holdAcks)
		s := startSender(t, settings{"urls": url})
		is.NoErr(s.Write(records...))
		got := w.await(t, 3)
		is.Equal(got[2].Metadata["sp.origin.position"], "p2")
		is.Equal(len(s.acks(t, want)), want)
		is.NoErr(w.Ack(got[2].Position))
		s.expectAcked(t, records)
		is.NoErr(w.Stop(kit.Context(t)))
	}
}

func TestJournalFaultsAreClearAndDestroyNothing(t *testing.T) {
	t.Parallel()
	is, url, dir := is.New(t), ipcURL(t), t.TempDir()
	s := settings{"urls": url, "journal.dir": dir}
	w := startWorker(t, s, holdAcks)
	sendNumbers(t, dialPush(t, url, spcore.PushConfig{}), 0, 3)
	w.await(t, 3)
	expectFailure := func(position, want string) {
		t.Helper()
		if _, err := tryWorker(t, s, pipeline{}.from(opencdc.Position(position))); err == nil || !strings.Contains(err.Error(), want) {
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
	w = startWorker(t, s, pipeline{})
	w.log.Await(t, "torn")
	expectInOrder(t, w.await(t, 2), 2)
}
