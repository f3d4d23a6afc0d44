package plugin

import (
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// awaitAcked waits until the links of the connector with that status.url have n confirmations.
func awaitAcked(t *testing.T, url string, n uint64) {
	t.Helper()
	harness.AwaitStatus(t, url, "the acks", func(status observe.Status) bool {
		var acked uint64
		for _, peer := range status.Peers {
			acked += peer.Acked
		}
		return acked == n
	})
}

func awaitBlocked(t *testing.T, url, reason string) observe.Status {
	t.Helper()
	return harness.AwaitStatus(t, url, reason, func(s observe.Status) bool { return strings.HasPrefix(s.Blocked, reason) })
}

// awaitMetrics waits for lines of the metrics page, given without "sp_" and the connector's label.
func awaitMetrics(t *testing.T, address string, lines ...string) {
	t.Helper()
	plain := strings.NewReplacer(`{connector="sender"}`, "", `{connector="worker"}`, "", `connector="sender",`, "", `,connector="sender"`, "", `connector="worker",`, "")
	for _, line := range lines {
		kit.Eventually(t, "the metrics have "+line, func() bool {
			_, page := harness.HTTPGet(t, address, "/metrics")
			return strings.Contains(plain.Replace(page), "\nsp_"+line+"\n")
		})
	}
}

func expectStatusOutput(t *testing.T, pattern string, args ...string) {
	t.Helper()
	got := harness.Run(t, "", nil, harness.Binary(), append([]string{"status", "--time=1m", "--wait=1m"}, args...)...)
	if !regexp.MustCompile("^" + pattern + "$").MatchString(regexp.MustCompile(" +").ReplaceAllString(got, " ")) {
		t.Errorf("status printed\n%s\nwant\n%s", got, pattern)
	}
}

func TestStatusAndMetrics(t *testing.T) {
	t.Parallel()
	is, url, senderHTTP, workerHTTP := is.New(t), harness.TCPURL(t), kit.FreeAddress(t), kit.FreeAddress(t)
	workerStatus, senderStatus := harness.IPCURL(t), harness.TCPURL(t)
	w := harness.StartWorker(t, harness.Settings{"urls": url, "status.url": workerStatus, "metrics.address": workerHTTP}, harness.HoldAcks)
	s := harness.StartSender(t, harness.Settings{"urls": url, "status.url": senderStatus, "metrics.address": senderHTTP})
	is.NoErr(s.Write(harness.Numbered(5)...))
	is.NoErr(w.Ack(w.Await(t, 5)[1].Position))
	harness.AwaitStatus(t, senderStatus, "a rate and an age", func(s observe.Status) bool {
		return s.Backlog == 3 && s.OldestSeconds > 0 && s.Peers[0].Rate > 0 && s.Peers[0].OldestSeconds > 0
	})

	expectStatusOutput(t, `{"id":"sender","version":"v[^"]+","protocol":"push","peers":\[{"address":"`+url[len("tcp://"):]+
		`","link":"acknowledged","worker":-1,"cpu":-1,"window":400,"inFlight":3,"sent":5,"received":0,"acked":2,"redelivered":0,"refused":0,`+
		`"failed":0,"peerName":"[^"]*","oldestSeconds":[\d.]+,"rate":[\d.]+}\],"side":"destination","backlog":3,"oldestSeconds":[\d.]+,"blocked":"[^"]*","busy":[\d.]+}`,
		senderStatus, "--json")
	expectStatusOutput(t, `CONNECTOR VERSION PEERS BACKLOG OLDEST JOURNAL BUSY BLOCKED
sender v\S+ 1 3 \S+s - \d+% .+
worker v\S+ 1 3 \S+s - - .+

CONNECTOR PEER ADDRESS LINK RATE IN FLIGHT OLDEST WINDOW SENT RECEIVED ACKED REDELIVERED REFUSED FAILED WORKER CPU
sender .+ acknowledged \S+/s 3 \S+s 400 5 0 2 0 0 0 - -
worker .+ acknowledged \S+/s 3 \S+ 400 0 5 2 0 0 0 - -`, workerStatus, senderStatus, "--wide")
	watching := harness.StartProgram(t, harness.Binary(), "status", "--watch", "--interval=10ms", senderStatus)
	kit.Eventually(t, "it has asked twice", func() bool { return watching.Out.Count("BACKLOG") >= 2 })

	awaitMetrics(t, senderHTTP, `messages_sent_total{link="acknowledged"} 5`, `messages_acked_total{link="acknowledged"} 2`,
		`in_flight_messages{link="acknowledged"} 3`, `in_flight_messages{link="none"} 0`, `peers{link="acknowledged"} 1`,
		"backlog_messages 3", "confirmation_seconds_count 2")
	awaitMetrics(t, workerHTTP, "backlog_messages 3", "confirmation_seconds_count 2")
	awaitBlocked(t, workerStatus, "the pipeline has held a record for")

	// What a lost worker had is still counted.
	w.Kill()
	is.Equal(awaitBlocked(t, senderStatus, "no worker is connected").Backlog, 3)
	awaitMetrics(t, senderHTTP, `in_flight_messages{link="none"} 3`, "backlog_messages 3", "blocked 1", "busy 1")
}

func TestStatusNamesWhoHoldsTheSenderUp(t *testing.T) {
	t.Parallel()
	url, status, metrics := harness.TCPURL(t), harness.IPCURL(t), kit.FreeAddress(t)
	s := harness.StartSender(t, harness.Settings{"urls": url, "mode": "listen", "minPeers": "2", "maxInFlight": "4", "status.url": status, "metrics.address": metrics})
	s.WriteInBackground(t, harness.Numbered(100))
	dialPull := func(name string) *spcore.PullSocket {
		pull, err := spcore.NewPullSocket(spcore.PullConfig{Acks: spcore.AcksRequired, Options: spcore.Options{Name: name}})
		harness.Check(t, err)
		t.Cleanup(func() { harness.Abort(pull) })
		harness.Check(t, pull.Dial(url))
		return pull
	}
	stuck := dialPull("stuck\x1b")
	awaitBlocked(t, status, "1 of the 2 workers needed")
	healthy := dialPull("healthy")
	_, err := stuck.RecvMessage(kit.Context(t))
	harness.Check(t, err)
	var working sync.WaitGroup
	defer working.Wait()
	defer harness.Abort(healthy)
	working.Go(func() {
		for err := error(nil); err == nil; {
			_, err = healthy.Recv()
		}
	})
	harness.AwaitStatus(t, status, "who it is", func(s observe.Status) bool { return strings.Contains(s.Blocked, `stuck\x1b has`) })
	expectStatusOutput(t, `(?s).*\nsender stuck\\x1b \S+ acknowledged 0/s [12] \S+s\nsender healthy \S+ acknowledged \S+ 0 -`, status)
	awaitMetrics(t, metrics, `peer_in_flight_messages{peer="healthy"} 0`, `peer_messages_acked_total{peer="stuck\\x1b"} 0`, "blocked 1")
}

func TestStatusAndMetricsOfAJournal(t *testing.T) {
	t.Parallel()
	is, url, status, metrics := is.New(t), harness.TCPURL(t), harness.IPCURL(t), kit.FreeAddress(t)
	s := harness.StartSender(t, harness.Settings{
		"urls": url, "journal.dir": t.TempDir(), "journal.maxSize": "64KiB", "maxMessageSize": "1KiB", "status.url": status, "metrics.address": metrics,
	})
	is.NoErr(s.Write(append(harness.Numbered(5), harness.RawRecord("large", make([]byte, 2000)))...))
	s.AwaitAcks(t, 6)
	awaitMetrics(t, metrics, "journal_messages 5", "backlog_messages 5", "journal_max_bytes 65536", `in_flight_messages{link="none"} 5`,
		`nacks_total{cause="too_large"} 1`, "confirmation_seconds_count 0")

	s.WriteInBackground(t, harness.Numbered(5000))
	full := awaitBlocked(t, status, "the journal is full, and no worker is connected")
	is.True(full.Journal.Bytes >= full.Journal.MaxBytes && full.Backlog >= full.Journal.Records)

	harness.StartWorker(t, harness.Settings{"urls": url}, harness.Pipeline{})
	awaitMetrics(t, metrics, "confirmation_seconds_count 5005", "backlog_messages 0", "journal_oldest_seconds 0", "blocked 0")
}
