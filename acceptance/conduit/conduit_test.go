//go:build unix

package conduit

import (
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestConduitFailuresLoseNothing(t *testing.T) {
	const total = 30_000
	for name, fail := range map[string]func(t *testing.T, producer, worker *realConduit){
		"worker killed":   func(t *testing.T, _, w *realConduit) { w.Kill(); w.start(t) },
		"worker stopped":  func(t *testing.T, _, w *realConduit) { w.stop(t); w.start(t) },
		"producer killed": func(t *testing.T, p, _ *realConduit) { p.Kill(); p.start(t) },
		"both killed":     func(t *testing.T, p, w *realConduit) { p.Kill(); w.Kill(); p.start(t); w.start(t) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			is, url := is.New(t), harness.TCPURL(t)
			worker := newConduit(t, workerPipeline(harness.Settings{"urls": url})).start(t)
			producer := newConduit(t, producerPipeline(harness.Settings{"urls": url})).withJobs(t, harness.Lines(0, total)).start(t)
			done := resultsOf(worker)
			done.reach(t, 3000)
			fail(t, producer, worker)
			done.reach(t, total)
			producer.stop(t)
			harness.ExpectInOrder(t, done.All(), total)
			is.True(done.All()[0].Metadata["sp.origin.position"] != "")
			is.Equal(producer.errors(), 0)
			is.True(name != "worker stopped" || len(done.All()) == total)
			t.Logf("%d duplicates", len(done.All())-total)
		})
	}
}

func TestConduitFindsAFrozenWorker(t *testing.T) {
	kit.LinuxOnly(t)
	t.Parallel()
	url := harness.TCPURL(t)
	frozen, other := newConduit(t, workerPipeline(harness.Dialing(url))).start(t), newConduit(t, workerPipeline(harness.Dialing(url))).start(t)
	producer := newConduit(t, producerPipeline(harness.Settings{"urls": url, "mode": "listen", "minPeers": "2", "peerTimeout": "3s"}))
	producer.withJobs(t, harness.Lines(0, 20_000)).start(t)
	done := resultsOf(frozen, other)
	done.reach(t, 1)
	for pid := range strings.FieldsSeq(harness.Run(t, "", nil, "sh", "-c", fmt.Sprintf("cat /proc/%d/task/*/children", frozen.OS.Pid))) {
		var plugin int
		_, _ = fmt.Sscan(pid, &plugin)
		harness.Check(t, syscall.Kill(plugin, syscall.SIGSTOP))
		t.Cleanup(func() { _ = syscall.Kill(plugin, syscall.SIGKILL) })
	}
	producer.log.Await(t, "link lost", "peerTimeout")
	done.reach(t, 20_000)
}

func TestConduitCutConnections(t *testing.T) {
	t.Parallel()
	url, random := harness.TCPURL(t), rand.New(rand.NewPCG(7, 8))
	worker := newConduit(t, workerPipeline(harness.Settings{"urls": url})).start(t)
	cuts := 0
	proxy := kit.CuttingProxy(t, url, func() (forward, back int64) {
		if cuts++; cuts > 20 {
			return math.MaxInt64, math.MaxInt64
		}
		return random.Int64N(100_000), random.Int64N(150)
	})
	newConduit(t, producerPipeline(harness.Settings{"urls": proxy, "reconnect.max": "50ms"})).withJobs(t, harness.Lines(0, 5000)).start(t)
	done := resultsOf(worker)
	done.reach(t, 5000)
	harness.ExpectInOrder(t, done.All(), 5000)
}

// The worker's destination nacks until its own peer comes, which fails and
// restarts the worker's pipeline.
func TestConduitPipelineThatFailsAndRestarts(t *testing.T) {
	for name, acks := range map[string]spcore.AckMode{"acknowledged sender": spcore.AcksRequired, "plain sender and journal": spcore.AcksOff} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			in, out := harness.Settings{"urls": harness.TCPURL(t)}, harness.TCPURL(t)
			if acks == spcore.AcksOff {
				in["journal.dir"] = "journal"
			}
			worker := newConduit(t, conduit.Pipeline(conduit.SP(in), conduit.SP(harness.Settings{"urls": out, "sendTimeout": "300ms", "drainTimeout": "1s"}))).start(t)
			harness.SendNumbers(t, harness.DialPush(t, in["urls"], spcore.PushConfig{Acks: acks, SendQueueSize: 1000}), 0, 1000)
			kit.Eventually(t, "the pipeline has restarted", func() bool { return worker.log.Count(`"listening"`) >= 2 })
			harness.StartWorker(t, harness.Settings{"urls": out}, harness.Pipeline{}).AwaitDistinct(t, 1000)
		})
	}
}

func TestConduitSlowWorkerGetsLess(t *testing.T) {
	const total = 40_000
	url := harness.TCPURL(t)
	slow := newConduit(t, conduit.Pipeline(conduit.SP(harness.Dialing(url)), slowResultsFile(50))).start(t)
	fast := newConduit(t, conduit.Pipeline(conduit.SP(harness.Dialing(url)), slowResultsFile(5000))).start(t)
	newConduit(t, producerPipeline(harness.Settings{"urls": url, "mode": "listen", "minPeers": "2"})).withJobs(t, harness.Lines(0, total)).start(t)
	done := resultsOf(slow, fast)
	done.reach(t, 1)
	start := time.Now()
	done.reach(t, total)
	share := resultsOf(slow).distinct(t)
	t.Logf("%s in all; the slow worker did %d", time.Since(start).Round(100*time.Millisecond), share)
	is.New(t).True(share < total/10)
}

func TestConduitSendersShareAWorker(t *testing.T) {
	t.Parallel()
	url := harness.TCPURL(t)
	for i := range 3 {
		newConduit(t, producerPipeline(harness.Settings{"urls": url, "reconnect.max": "50ms"})).withJobs(t, harness.Lines(10_000*(i+1), 10_000*(i+2))).start(t).
			log.Await(t, "waiting for a worker")
	}
	done := resultsOf(newConduit(t, conduit.Pipeline(conduit.SP(harness.Settings{"urls": url}), slowResultsFile(1000))).start(t))
	// The first rounds of credit go to whoever is quickest, which can leave a sender
	// a third of the window of 3,600 behind. The count must be long beside that.
	const counted = 15_000
	done.reach(t, counted)
	shares := make(map[byte]int)
	for _, rec := range done.All()[:counted] {
		shares[harness.Payload(rec)[0]]++
	}
	t.Log(shares)
	is.New(t).True(min(shares['1'], shares['2'], shares['3']) > counted/4)
}

func TestConduitDeadLettersATooLargeRecord(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	worker := newConduit(t, workerPipeline(harness.Settings{"urls": url, "maxMessageSize": "1000"})).start(t)
	producer := newConduit(t, producerPipeline(harness.Settings{"urls": url},
		`dead-letter-queue: {plugin: "builtin:file", settings: {path: failed.txt}, window-size: 10, window-nack-threshold: 5}`))
	producer.withJobs(t, "0\n"+strings.Repeat("x", 5000)+"\n1\n").start(t)
	resultsOf(worker).reach(t, 2)
	producer.stop(t)
	is.Equal(strings.Count(producer.file("failed.txt"), "\n"), 1)
	is.True(strings.Contains(producer.file("failed.txt"), "5000 of data") && strings.Contains(producer.file("failed.txt"), "accepts 1000"))
}

// One Conduit writes generated Avro records to a file, and over a link. A second
// must write the same.
func TestConduitKeepsAvroTypes(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	worker := newConduit(t, workerPipeline(harness.Settings{"urls": url})).start(t)
	generator := conduit.Connector{Plugin: "builtin:generator", Settings: harness.Settings{
		"recordCount": "20", "operations": "create,update,delete", "format.type": "structured",
		"format.options.id": "int", "format.options.name": "string", "format.options.seen": "time", "format.options.ok": "bool",
	}}
	producer := newConduit(t, conduit.Pipeline(generator, conduit.SP(harness.Settings{"urls": url}))+
		`  - {id: copy, type: destination, plugin: "builtin:file", settings: {path: results.txt}}`).start(t)
	kit.Eventually(t, "both have written all", func() bool {
		return strings.Count(worker.file("results.txt")+producer.file("results.txt"), "\n") == 40
	})
	type written struct{ Operation, Key, Payload json.RawMessage }
	parse := func(c *realConduit) (records []written) {
		for line := range strings.Lines(c.file("results.txt")) {
			var w written
			is.NoErr(json.Unmarshal([]byte(line), &w))
			records = append(records, w)
		}
		return records
	}
	is.Equal(parse(worker), parse(producer))
	is.True(strings.Contains(worker.file("results.txt"), `"opencdc.payload.schema.subject"`) && !strings.Contains(worker.file("results.txt"), "sp.error"))
}

// TestConduitEngines runs the v2 engine, and the connector as a builtin if
// CONDUIT_BUILTIN names a Conduit that has it compiled in.
func TestConduitEngines(t *testing.T) {
	const total = 3000
	for _, kind := range []string{"v2", "builtin", "builtin v2"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			url, jobs := harness.TCPURL(t), conduit.File("jobs.txt")
			in, out := conduit.SP(harness.Settings{"urls": url}), conduit.SP(harness.Settings{"urls": url})
			var args []string
			batching := out.Settings
			if strings.HasSuffix(kind, "v2") {
				args, batching = []string{v2Engine}, jobs.Settings
			}
			batching["sdk.batch.size"], batching["sdk.batch.delay"] = "700", "100ms"
			var binary string
			if strings.HasPrefix(kind, "builtin") {
				if binary = os.Getenv("CONDUIT_BUILTIN"); binary == "" {
					t.Skip("CONDUIT_BUILTIN is not set")
				}
				in.Plugin, out.Plugin = "builtin:sp", "builtin:sp"
			}
			worker, producer := newConduit(t, conduit.Pipeline(in, resultsFile), args...), newConduit(t, conduit.Pipeline(jobs, out), args...)
			worker.config.Binary, producer.config.Binary = binary, binary
			worker.start(t)
			producer.withJobs(t, harness.Lines(0, total)).start(t)
			done := resultsOf(worker)
			done.reach(t, 1000)
			worker.Kill()
			worker.start(t)
			done.reach(t, total)
			harness.ExpectInOrder(t, done.All(), total)
			producer.stop(t)
			worker.stop(t)
		})
	}
}

func TestConduitGracefulStopTakesAllFromAPlainSender(t *testing.T) {
	t.Parallel()
	url := harness.TCPURL(t)
	worker := newConduit(t, workerPipeline(harness.Settings{"urls": url, "maxInFlight": "100"})).start(t)
	push := harness.DialPush(t, url, spcore.PushConfig{})
	harness.SendUntilBlocked(t, push, make([]byte, 500), 300*time.Millisecond)
	worker.stop(t)
	harness.Abort(push)
	is.New(t).Equal(uint64(resultsOf(worker).distinct(t)), push.Stats().Plain.Acked)
}
