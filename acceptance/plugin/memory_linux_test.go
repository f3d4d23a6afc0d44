package plugin

import (
	"context"
	endian "encoding/binary"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"
	"golang.org/x/sys/unix"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/host"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// The numbers of two protocols in SP's header.
const pushProtocol, respondentProtocol = 0x50, 0x63

// capMemory lets a process map so much more for its data than it has now. A Go
// program that needs more dies. What it has at the start depends on the machine.
func capMemory(t *testing.T, pid int, more uint64) {
	kilobytes, err := strconv.ParseUint(strings.TrimSuffix(harness.ProcStatus(pid, "VmData"), " kB"), 10, 64)
	harness.Check(t, err)
	limit := kilobytes<<10 + more
	harness.Check(t, unix.Prlimit(pid, unix.RLIMIT_DATA, &unix.Rlimit{Cur: limit, Max: limit}, nil))
	t.Logf("the cap is %d MiB", limit>>20)
}

// crowd connects n peers that have finished the handshake, and have small buffers.
func crowd(t *testing.T, url string, n int, protocol byte) []net.Conn {
	conns := make([]net.Conn, n)
	for i := range conns {
		conn, err := new(net.Dialer).DialContext(kit.Context(t), "tcp", strings.TrimPrefix(url, "tcp://"))
		harness.Check(t, err)
		t.Cleanup(func() { conn.Close() })
		harness.Check(t, conn.(*net.TCPConn).SetWriteBuffer(64<<10))
		_, err = conn.Write([]byte{0, 'S', 'P', 0, 0, protocol, 0, 0})
		harness.Check(t, err)
		_, err = io.CopyN(io.Discard, conn, 8)
		harness.Check(t, err)
		conns[i] = conn
	}
	return conns
}

func TestSurveyToACrowdUnderAMemoryCap(t *testing.T) {
	const respondents, size = 200, 3 << 20
	url := harness.TCPURL(t)
	s := harness.StartSenderOf(t, harness.Shipped(), harness.Settings{
		"urls": url, "mode": "listen", "protocol": "surveyor", "survey.quorum": strconv.Itoa(respondents), "survey.time": kit.Timeout.String(),
	})
	capMemory(t, s.OS.Pid, 64<<20)
	conns, records := crowd(t, url, respondents, respondentProtocol), []opencdc.Record{harness.RawRecord("1", make([]byte, size))}
	harness.Check(t, s.Write(records...))
	for _, conn := range conns { // one at a time, so that the others' surveys have to wait
		var head [12]byte // the length, and the survey's ID
		_, err := io.ReadFull(conn, head[:])
		harness.Check(t, err)
		_, err = io.CopyN(io.Discard, conn, size)
		harness.Check(t, err)
		_, err = conn.Write(append(endian.BigEndian.AppendUint64(nil, 4), head[8:]...))
		harness.Check(t, err)
	}
	s.ExpectAcked(t, records)
	t.Logf("%d MB at the peak", harness.PeakMegabytes(t, s.OS.Pid))
}

func TestHalfMessagesOfACrowdUnderAMemoryCap(t *testing.T) {
	const peers, size = 1000, 512 << 10
	url := harness.TCPURL(t)
	w := harness.StartWorker(t, harness.Settings{"urls": url}, harness.Pipeline{Binary: harness.Shipped()})
	capMemory(t, w.OS.Pid, 96<<20)
	var sending sync.WaitGroup
	t.Cleanup(sending.Wait) // after the connections close
	half := append(endian.BigEndian.AppendUint64(nil, size), make([]byte, size/2)...)
	for _, conn := range crowd(t, url, peers, pushProtocol) {
		sending.Go(func() { _, _ = conn.Write(half) })
	}
	kit.Eventually(t, "peers are ended for stalling", func() bool {
		harness.Check(t, w.Err())
		return w.Log.Count("stalled") > 0
	})
	harness.Check(t, harness.DialPush(t, url, spcore.PushConfig{}).SendTimeout(make([]byte, size), kit.Timeout))
	is.New(t).Equal(len(harness.Payload(w.Await(t, 1)[0])), size)
	t.Logf("%d MB at the peak", harness.PeakMegabytes(t, w.OS.Pid))
}

// A first worker dies with all that the sender may have in flight. A second one
// is slow to confirm, so that the sender fills up again and again.
func TestLargeRecordsUnderAMemoryCap(t *testing.T) {
	const bound, total = 64 << 20, 256 << 20
	requests := harness.Settings{"protocol": "req", "request.window": "1000"}
	for _, c := range []struct {
		name        string
		least, most int
		settings    harness.Settings
	}{
		{"3 MB", 3_000_000, 3_000_000, nil},
		{"up to 4 MB", 0, 3_990_000, nil},
		{"36 kB", 36_000, 36_000, nil},
		{"10 kB", 10_000, 10_000, nil},
		{"3 MB through a journal", 3_000_000, 3_000_000, harness.Settings{"journal.dir": t.TempDir(), "journal.sync": "1h"}},
		{"4 MB through a journal", 4_000_000, 4_000_000, harness.Settings{"journal.dir": t.TempDir(), "journal.sync": "1h"}},
		{"2.9 MB as whole records", 2_900_000, 2_900_000, harness.Settings{"format": "record", "compression": "zstd"}},
		{"2.3 MB as requests", 2_300_000, 2_300_000, requests},
	} {
		t.Run(c.name, func(t *testing.T) {
			url, data, random := harness.IPCURL(t), opencdc.RawData(make([]byte, c.most)), rand.New(rand.NewPCG(1, 2))
			records := harness.Numbered(2 * total / (c.least + c.most))
			for i := range records {
				records[i].Payload.After = data[:c.least+random.IntN(c.most-c.least+1)]
			}
			sending, working := harness.Settings{"urls": url}, harness.Settings{"urls": url, "maxInFlightBytes": "1GiB", "prefetch": "30000"}
			if maps.Copy(sending, c.settings); sending["protocol"] == "req" {
				working["protocol"] = "rep"
			}
			var received atomic.Int64
			work := func(p host.Pipeline) *host.Source {
				p.Handle = func(_ context.Context, rec opencdc.Record) { received.Add(int64(len(rec.Payload.After.Bytes()))) }
				w, err := host.StartSource(kit.Context(t), host.Config{Binary: harness.Shipped(), ID: "worker", Settings: working, Log: harness.NewLog(t)}, p)
				harness.Check(t, err)
				t.Cleanup(w.Kill)
				return w
			}
			s := harness.StartSenderOf(t, harness.Shipped(), sending)
			capMemory(t, s.OS.Pid, 2*bound)
			s.WriteInBackground(t, records)
			first := work(host.Pipeline{HoldAcks: true})
			kit.Eventually(t, "the sender is nearly full", func() bool { return received.Load() > bound*3/4 })
			first.Kill()
			work(host.Pipeline{AckDelay: 300 * time.Millisecond})
			s.ExpectAcked(t, records)
			if dir := sending["journal.dir"]; dir != "" {
				harness.AwaitJournal(t, dir, "waiting 0")
			}
			t.Logf("%d MB at the peak", harness.PeakMegabytes(t, s.OS.Pid))
		})
	}
}
