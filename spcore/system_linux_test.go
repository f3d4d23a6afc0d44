package spcore_test

import (
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/matryer/is"
	"golang.org/x/sys/unix"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// The tests here look at, or change, the whole process. None of them is parallel.

func TestIPCModeHoldsWhateverTheUmask(t *testing.T) {
	is := is.New(t)
	for _, c := range []struct {
		umask      int
		mode, want fs.FileMode
	}{{0, 0, 0o600}, {0o077, 0o660, 0o660}} {
		address := ipcAddress(t)
		before := unix.Umask(c.umask)
		listen(t, newPull(t, spcore.PullConfig{Options: spcore.Options{IPCMode: c.mode}}), address)
		unix.Umask(before)
		info, err := os.Stat(strings.TrimPrefix(address, "ipc://"))
		is.NoErr(err)
		is.Equal(info.Mode().Perm(), c.want)
	}
}

// pinnedThreads counts the threads that may run on one CPU only.
func pinnedThreads(t *testing.T) (n int) {
	threads, err := os.ReadDir("/proc/self/task")
	check(t, err)
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		var set unix.CPUSet
		if unix.SchedGetaffinity(id, &set) == nil && set.Count() == 1 {
			n++
		}
	}
	return n
}

func TestPinnedWorkers(t *testing.T) {
	is := is.New(t)
	cpus, err := spcore.AllowedCPUs()
	is.NoErr(err)
	if len(cpus) < 2 {
		t.Skip("needs two CPUs")
	}
	_, err = spcore.NewPushSocket(spcore.PushConfig{Options: spcore.Options{CPUs: []int{cpus[0], 1023}}})
	is.True(err != nil && strings.Contains(err.Error(), "CPU 1023"))
	kit.Eventually(t, "no thread is pinned", func() bool { return pinnedThreads(t) == 0 })

	push := newPush(t, spcore.PushConfig{Options: spcore.Options{CPUs: cpus[:2]}})
	workers(t, push, 4, spcore.PullConfig{})
	is.Equal(pinnedThreads(t), 2)
	for i, peer := range push.Stats().Peers {
		is.Equal(peer.Worker, i%2)
		is.Equal(peer.CPU, cpus[i%2])
	}
	is.NoErr(push.Close())
	kit.Eventually(t, "the pinned threads have ended", func() bool { return pinnedThreads(t) == 0 })
}

func descriptors(t *testing.T) []int {
	names, err := filepath.Glob("/proc/self/fd/*")
	check(t, err)
	fds := make([]int, len(names))
	for i, name := range names {
		fds[i], _ = strconv.Atoi(filepath.Base(name))
	}
	return fds
}

func TestSocketOptions(t *testing.T) {
	is := is.New(t)
	options := spcore.Options{SocketBufferSize: 50_000}
	connect(t, newPush(t, spcore.PushConfig{Options: options}), newPull(t, spcore.PullConfig{Options: options}), loopback)
	ends := 0
	for _, fd := range descriptors(t) {
		if peer, _ := unix.Getpeername(fd); peer == nil {
			continue
		} else if _, isTCP := peer.(*unix.SockaddrInet4); !isTCP {
			continue
		}
		ends++
		for option, want := range map[[2]int]int{
			{unix.IPPROTO_TCP, unix.TCP_NODELAY}: 1, {unix.SOL_SOCKET, unix.SO_KEEPALIVE}: 1,
			{unix.IPPROTO_TCP, unix.TCP_KEEPIDLE}: 60, {unix.IPPROTO_TCP, unix.TCP_KEEPINTVL}: 10,
			{unix.SOL_SOCKET, unix.SO_SNDBUF}: 100_000, {unix.SOL_SOCKET, unix.SO_RCVBUF}: 100_000, // Linux doubles them
		} {
			got, err := unix.GetsockoptInt(fd, option[0], option[1])
			is.NoErr(err)
			is.Equal(got, want)
		}
		linger, err := unix.GetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER)
		is.NoErr(err)
		is.Equal(*linger, unix.Linger{Onoff: 1, Linger: 1})
	}
	is.Equal(ends, 2)
}

func TestRunningOutOfDescriptors(t *testing.T) {
	is, log := is.New(t), kit.NewLog(t)
	pull := newPull(t, spcore.PullConfig{Options: spcore.Options{Logger: log.Logger()}})
	address := listen(t, pull, loopback)
	var limit unix.Rlimit
	is.NoErr(unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
	defer func() { is.NoErr(unix.Setrlimit(unix.RLIMIT_NOFILE, &limit)) }()
	is.NoErr(unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 256, Max: limit.Max}))
	var hoard []int
	for fd, err := unix.Dup(2); err == nil; fd, err = unix.Dup(2) {
		hoard = append(hoard, fd)
	}
	defer func() {
		for _, fd := range hoard[2:] {
			unix.Close(fd)
		}
	}()

	unix.Close(hoard[0])
	write(t, dialRaw(t, address), wire.AppendHeader(nil, wire.Push), framed("0"))
	log.Await(t, "cannot accept", "too many open files")
	unix.Close(hoard[1]) // one is enough
	expectNumbers(t, pull, 0, 1)
	is.True(log.Count("cannot accept") <= 2)
}

func heapInUse() int {
	runtime.GC()
	runtime.GC() // the second empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// expectNothingLeft returns a check that the process is back where it is now.
func expectNothingLeft(t *testing.T) func() {
	goroutines, fds, heap := runtime.NumGoroutine(), len(descriptors(t)), heapInUse()
	return func() {
		t.Helper()
		kit.Eventually(t, "goroutines and descriptors are back", func() bool {
			return runtime.NumGoroutine() <= goroutines && len(descriptors(t)) <= fds
		})
		// The runtime keeps what it knows of ended goroutines.
		if grown := heapInUse() - heap; grown > 4<<20 {
			t.Errorf("the heap has grown by %d bytes", grown)
		}
	}
}

func TestThousandPeers(t *testing.T) {
	for scheme, peers := range map[string]int{"tcp": 1000, "tls+tcp": 100, "wss": 100} {
		t.Run(scheme, func(t *testing.T) {
			is := is.New(t)
			options := spcore.Options{TLS: mutualTLS(t)}
			pull := newPull(t, spcore.PullConfig{Acks: spcore.AcksAuto, Options: options})
			address := listen(t, pull, scheme+"://127.0.0.1:0")
			defer expectNothingLeft(t)()
			before := heapInUse()

			push, err := spcore.NewPushSocket(spcore.PushConfig{Acks: spcore.AcksAuto, Options: options})
			is.NoErr(err)
			for range peers {
				is.NoErr(push.Dial(address))
			}
			is.NoErr(push.WaitPeers(kit.Context(t), peers))
			for range peers {
				is.NoErr(push.Send(make([]byte, 50_000)))
				m := recvUnconfirmed(t, pull, 1)[0]
				m.Receipt().Ack()
				m.Release()
			}
			is.NoErr(push.Flush(kit.Context(t)))
			perEnd := (heapInUse() - before) / (2 * peers)
			t.Logf("%d bytes of heap for each end of an idle connection", perEnd)
			is.True(perEnd < 64<<10)
			is.NoErr(push.Close())
		})
	}
}

func TestTenThousandConnects(t *testing.T) {
	pull := newPull(t, spcore.PullConfig{})
	address := listen(t, pull, ipcAddress(t))
	defer expectNothingLeft(t)()
	for i := range 10_000 {
		conn, err := net.Dial("unix", strings.TrimPrefix(address, "ipc://"))
		check(t, err)
		write(t, conn, wire.AppendHeader(nil, wire.Push), []byte{1}, framed(string(number(i))))
		conn.Close() // without waiting for an answer
		expectNumbers(t, pull, i, i+1)
	}
}

func TestOversizeMessageIsNotBuffered(t *testing.T) {
	pull := newPull(t, spcore.PullConfig{})
	conn := dialAs(t, listen(t, pull, loopback), wire.Push)
	chunk := make([]byte, 1<<20)
	before := heapInUse()
	write(t, conn, wire.Stream.AppendLength(nil, 100<<20))
	for i := range 100 {
		if i == 99 {
			// Reads that are still under way leave garbage behind the collection.
			kit.Eventually(t, "the message takes no memory", func() bool { return heapInUse()-before < 2<<20 })
		}
		write(t, conn, chunk)
	}
	write(t, conn, framed("0"))
	expectNumbers(t, pull, 0, 1)
}
