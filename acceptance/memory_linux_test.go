package acceptance

import (
	endian "encoding/binary"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"
	"golang.org/x/sys/unix"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// The numbers of two protocols in SP's header.
const pushProtocol, respondentProtocol = 0x50, 0x63

// capMemory lets a process map so much more for its data than it has now. A Go
// program that needs more dies. What it has at the start depends on the machine.
func capMemory(t *testing.T, pid int, more uint64) {
	kilobytes, err := strconv.ParseUint(strings.TrimSuffix(procStatus(pid, "VmData"), " kB"), 10, 64)
	check(t, err)
	limit := kilobytes<<10 + more
	check(t, unix.Prlimit(pid, unix.RLIMIT_DATA, &unix.Rlimit{Cur: limit, Max: limit}, nil))
	t.Logf("the cap is %d MiB", limit>>20)
}

// crowd connects n peers that have finished the handshake, and have small buffers.
func crowd(t *testing.T, url string, n int, protocol byte) []net.Conn {
	conns := make([]net.Conn, n)
	for i := range conns {
		conn, err := new(net.Dialer).DialContext(kit.Context(t), "tcp", strings.TrimPrefix(url, "tcp://"))
		check(t, err)
		t.Cleanup(func() { conn.Close() })
		check(t, conn.(*net.TCPConn).SetWriteBuffer(64<<10))
		_, err = conn.Write([]byte{0, 'S', 'P', 0, 0, protocol, 0, 0})
		check(t, err)
		_, err = io.CopyN(io.Discard, conn, 8)
		check(t, err)
		conns[i] = conn
	}
	return conns
}

func TestSurveyToACrowdUnderAMemoryCap(t *testing.T) {
	const respondents, size = 200, 3 << 20
	url := tcpURL(t)
	s := startSenderOf(t, shipped, settings{
		"urls": url, "mode": "listen", "protocol": "surveyor", "survey.quorum": strconv.Itoa(respondents), "survey.time": kit.Patience.String(),
	})
	capMemory(t, s.OS.Pid, 64<<20)
	conns, records := crowd(t, url, respondents, respondentProtocol), []opencdc.Record{rawRecord("1", make([]byte, size))}
	check(t, s.Write(records...))
	for _, conn := range conns { // one at a time, so that the others' surveys have to wait
		var head [12]byte // the length, and the survey's ID
		_, err := io.ReadFull(conn, head[:])
		check(t, err)
		_, err = io.CopyN(io.Discard, conn, size)
		check(t, err)
		_, err = conn.Write(append(endian.BigEndian.AppendUint64(nil, 4), head[8:]...))
		check(t, err)
	}
	s.expectAcked(t, records)
	t.Logf("%d MB at the peak", peakMegabytes(t, s.OS.Pid))
}

func TestHalfMessagesOfACrowdUnderAMemoryCap(t *testing.T) {
	const peers, size = 1000, 512 << 10
	url := tcpURL(t)
	w := startWorker(t, settings{"urls": url}, pipeline{binary: shipped})
	capMemory(t, w.OS.Pid, 96<<20)
	var sending sync.WaitGroup
	t.Cleanup(sending.Wait) // after the connections close
	half := append(endian.BigEndian.AppendUint64(nil, size), make([]byte, size/2)...)
	for _, conn := range crowd(t, url, peers, pushProtocol) {
		sending.Go(func() { _, _ = conn.Write(half) })
	}
	kit.Eventually(t, "peers are ended for stalling", func() bool {
		check(t, w.Err())
		return w.log.Count("stalled") > 0
	})
	check(t, dialPush(t, url, spcore.PushConfig{}).SendTimeout(make([]byte, size), kit.Patience))
	is.New(t).Equal(len(payload(w.await(t, 1)[0])), size)
	t.Logf("%d MB at the peak", peakMegabytes(t, w.OS.Pid))
}
