package acceptance

import (
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestKilledStockWorkerCostsNoRecord(t *testing.T) {
	t.Parallel()
	program, url := compileC(t, "../examples/reqrep/worker.c", "nng/nng.h", "-lnng"), tcpURL(t)
	s := startSender(t, settings{"urls": url, "mode": "listen", "protocol": "req", "minPeers": "3"})
	a, b, victim := startProgram(t, program, url), startProgram(t, program, url), startProgram(t, program, url)
	records := numbered(60)
	s.writeInBackground(t, records)
	victim.stdout.Await(t, "\n")
	victim.kill()
	s.expectAcked(t, records)
	done := make(map[string]bool)
	kit.Eventually(t, "every job is printed", func() bool {
		for job := range strings.FieldsSeq(a.stdout.String() + b.stdout.String() + victim.stdout.String()) {
			done[job] = true
		}
		return len(done) == len(records)
	})
}

// dialRep runs a worker that replies to the jobs for which handle returns true.
func dialRep(t *testing.T, url string, handle func(job string) bool) {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	rep, err := spcore.NewRepSocket(spcore.RepConfig{})
	check(t, err)
	t.Cleanup(func() { abort(rep) })
	check(t, rep.Dial(url))
	running.Go(func() {
		for job, err := rep.Recv(); err == nil; job, err = rep.Recv() {
			if handle(string(job)) {
				_ = rep.Send(nil)
			}
		}
	})
}

func TestUnansweredRecordIsNackedAlone(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), tcpURL(t)
	s := startSender(t, settings{"urls": url, "mode": "listen", "protocol": "req", "minPeers": "2", "request.timeout": "1s", "maxDeliveries": "2"})
	for range 2 {
		dialRep(t, url, func(job string) bool { return job != "3" })
	}
	s.writeInBackground(t, numbered(20))
	for i, ack := range s.acks(t, 20) {
		is.Equal(ack.Error != "", i == 3)
		is.True(i != 3 || strings.Contains(ack.Error, "no reply came within 1s") && strings.Contains(ack.Error, "p3"))
	}
}

func TestUpdatesOfAKeyWaitForTheirWorker(t *testing.T) {
	t.Parallel()
	url := tcpURL(t)
	s := startSender(t, settings{"urls": url, "mode": "listen", "protocol": "req", "minPeers": "3"})
	const keys = 4
	var mu sync.Mutex
	last := make(map[int]int)
	for range 3 {
		dialRep(t, url, func(job string) bool {
			mu.Lock()
			defer mu.Unlock()
			i, _ := strconv.Atoi(job)
			if i < last[i%keys] {
				t.Errorf("%d came after %d", i, last[i%keys])
			}
			last[i%keys] = i
			return true
		})
	}
	records := numbered(5000)
	for i := range records {
		records[i].Operation, records[i].Key = opencdc.OperationUpdate, opencdc.RawData(strconv.Itoa(i%keys))
	}
	s.writeInBackground(t, records)
	s.expectAcked(t, records)
}

func TestReqDestinationIntoRepSource(t *testing.T) {
	t.Parallel()
	for name, journal := range map[string]string{"direct": "", "journal": t.TempDir()} {
		t.Run(name, func(t *testing.T) {
			url := tcpURL(t)
			w := startWorker(t, settings{"urls": url, "protocol": "rep"}, likeConduit)
			s := startSender(t, settings{"urls": url, "protocol": "req", "journal.dir": journal})
			records := numbered(500)
			s.writeInBackground(t, records)
			s.expectAcked(t, records)
			expectInOrder(t, w.await(t, len(records)), len(records))
		})
	}
}

func TestNanomsgWorkerRunsEachJobOnceWhateverItReplies(t *testing.T) {
	t.Parallel()
	program := compileC(t, "testdata/rep.c", "nanomsg/nn.h", "-lnanomsg")
	for name, c := range map[string]struct {
		jobs  int
		sizes []int
		url   string
	}{
		"2 MB":                {200, []int{2_000_000}, tcpURL(t)},
		"2 MB on ipc":         {200, []int{2_000_000}, ipcURL(t)},
		"some large":          {200, []int{0, 10, 10, 10, 1000, 10, 10, 2_000_000}, tcpURL(t)},
		"many of 30 kB":       {20_000, []int{30_000}, ipcURL(t)},
		"over maxMessageSize": {20, []int{5_000_000, 0}, tcpURL(t)},
	} {
		t.Run(name, func(t *testing.T) {
			records := numbered(c.jobs)
			for i := range records {
				records[i].Payload.After = opencdc.RawData(strconv.Itoa(c.sizes[i%len(c.sizes)]))
			}
			s := startSender(t, settings{"urls": c.url, "mode": "listen", "protocol": "req", "maxMessageSize": "3MB"})
			worker := startProgram(t, program, c.url)
			s.writeInBackground(t, records)
			s.expectAcked(t, records)
			worker.kill()
			is.New(t).Equal(strings.Count(worker.stdout.String(), "\n"), c.jobs)
		})
	}
}

func TestReqCommandTellsOfAReplyThatIsTooLarge(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), tcpURL(t)
	worker := startProgram(t, shipped, "rep", "--listen", url, "--body", strings.Repeat("x", 2000))
	client := startProgram(t, shipped, "req", "--dial", url, "--max-message-size", "1000", "--body", "job")
	is.Equal(client.exitStatus(t), 1)
	is.Equal(client.stderr.Count("line 1 is answered, but not printed", "2000 bytes"), 1)
	is.Equal(client.stderr.Count("raise --max-message-size"), 1)
	worker.stdout.Await(t, "job")
	is.Equal(worker.stdout.String(), "job\n")
}
