package poller

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/matryer/is"
	"go.uber.org/goleak"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// recorder is a Handler that keeps what it reads and writes what it is given.
// It fails the test if it is called against the contract.
type recorder struct {
	t    *testing.T
	conn Conn
	peer *net.TCPConn
	stop func()

	space   [4096]byte
	reading atomic.Bool
	stopped atomic.Bool
	paused  atomic.Bool
	pauses  atomic.Int32
	flushes atomic.Int32

	mu       sync.Mutex
	read     strings.Builder
	readErr  error
	out      []byte
	writeErr error
}

func (r *recorder) called() {
	if r.stopped.Load() {
		r.t.Error("the handler was called after Stop")
	}
}

func (r *recorder) ReadSpace(mayBlock bool) []byte {
	r.called()
	if _, err := r.got(); err != nil || mayBlock == r.conn.Placement().Polled || r.reading.Load() {
		r.t.Errorf("ReadSpace(%v) out of turn; the last read gave %v", mayBlock, err)
	}
	if r.paused.Load() {
		r.pauses.Add(1)
		return nil
	}
	r.reading.Store(true)
	return r.space[:]
}

func (r *recorder) ReadDone(n int, err error) bool {
	r.called()
	if !r.reading.Swap(false) {
		r.t.Error("ReadDone without ReadSpace")
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.read.Write(r.space[:n])
	r.readErr = err
	return err == nil
}

func (r *recorder) Flush() {
	r.called()
	r.flushes.Add(1)
	r.mu.Lock()
	out := r.out
	r.mu.Unlock()
	if len(out) == 0 {
		return
	}
	n, err := r.conn.Write([][]byte{out[:len(out)/2], out[len(out)/2:]})
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.out = r.out[n:]; errors.Is(err, ErrWouldBlock) {
		r.conn.AwaitWritable()
	} else {
		r.writeErr = err
	}
}

func (r *recorder) got() (string, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.read.String(), r.readErr
}

func (r *recorder) await(want string, wantErr error) {
	r.t.Helper()
	kit.Eventually(r.t, "all is read", func() bool {
		got, err := r.got()
		return got == want && errors.Is(err, wantErr)
	})
}

func (r *recorder) send(data []byte) {
	r.mu.Lock()
	r.out = data
	r.mu.Unlock()
	r.conn.RequestFlush()
}

func (r *recorder) peerSays(text string) {
	r.t.Helper()
	_, err := io.WriteString(r.peer, text)
	is.New(r.t).NoErr(err)
}

func newPool(t *testing.T, cfg Config) (*Pool, *Poller) {
	t.Helper()
	is := is.New(t)
	cfg.OnLend = func() {}
	pool, err := NewPool(cfg)
	is.NoErr(err)
	t.Cleanup(pool.Close)
	poller, err := pool.ExpectSockets()
	is.NoErr(err)
	return pool, poller
}

// layered stands for TLS: a stream that is not a bare socket.
type layered struct{ Stream }

// attach gives one end of a new TCP connection with small buffers to pool.
func attach(t *testing.T, pool *Pool, bare bool) *recorder {
	t.Helper()
	is := is.New(t)
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	is.NoErr(err)
	defer listener.Close()
	peer, err := net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
	is.NoErr(err)
	t.Cleanup(func() { peer.Close() })
	own, err := listener.AcceptTCP()
	is.NoErr(err)
	is.NoErr(errors.Join(own.SetWriteBuffer(64<<10), peer.SetReadBuffer(64<<10), peer.SetDeadline(time.Now().Add(kit.Timeout))))

	r := &recorder{t: t, peer: peer}
	if bare {
		r.conn = pool.Attach(own, r)
	} else {
		r.conn = pool.Attach(layered{own}, r)
	}
	r.stop = sync.OnceFunc(func() {
		r.conn.Stop()
		r.stopped.Store(true)
		r.conn.Close(false)
	})
	t.Cleanup(r.stop)
	return r
}

// forEachKind runs test against every way in which a connection can be served.
func forEachKind(t *testing.T, test func(*is.I, *recorder)) {
	kinds := map[string]Config{"pump": {}}
	if cpus, err := AllowedCPUs(); err == nil {
		kinds["poller"], kinds["pinned"], kinds["spinning"] = Config{}, Config{CPUs: cpus[:1]}, Config{CPUs: cpus[:1], BusyPoll: time.Millisecond}
	}
	for name, cfg := range kinds {
		t.Run(name, func(t *testing.T) {
			pool, _ := newPool(t, cfg)
			r := attach(t, pool, name != "pump")
			is.New(t).Equal(r.conn.Placement().Polled, name != "pump")
			test(is.New(t), r)
		})
	}
}

// large is more than the kernel's buffers take.
func large() []byte {
	data := make([]byte, 2<<20)
	_, _ = rand.Read(data)
	return data
}

func TestReadsAllInOrderAndThenTheEnd(t *testing.T) {
	forEachKind(t, func(is *is.I, r *recorder) {
		text := string(large())
		r.conn.ResumeRead()
		r.peerSays(text)
		is.NoErr(r.peer.CloseWrite())
		r.await(text, io.EOF)
	})
}

func TestReadsOnlyBetweenResumeAndPause(t *testing.T) {
	forEachKind(t, func(is *is.I, r *recorder) {
		// Each round trip to the poller is a chance for it to read.
		readsNothing := func() {
			for range 10 {
				flushes := r.flushes.Load()
				r.conn.RequestFlush()
				kit.Eventually(r.t, "it is flushed", func() bool { return r.flushes.Load() > flushes })
			}
			got, _ := r.got()
			is.Equal(got, "")
		}
		r.peerSays("early")
		readsNothing()

		r.paused.Store(true)
		r.conn.ResumeRead()
		kit.Eventually(r.t, "it pauses", func() bool { return r.pauses.Load() > 0 })
		is.NoErr(r.peer.Close())
		readsNothing()
		is.Equal(r.pauses.Load(), int32(1)) // a paused connection is left alone, even once its peer has gone

		r.paused.Store(false)
		r.conn.ResumeRead()
		r.await("early", io.EOF)
	})
}

func TestWritesAllThroughAFullKernel(t *testing.T) {
	forEachKind(t, func(is *is.I, r *recorder) {
		data := large()
		r.send(data)
		got := make([]byte, len(data))
		_, err := io.ReadFull(r.peer, got)
		is.NoErr(err)
		is.True(bytes.Equal(got, data))
	})
}

func TestCloseWriteEndsOneDirection(t *testing.T) {
	forEachKind(t, func(is *is.I, r *recorder) {
		data := large()
		r.conn.ResumeRead()
		r.send(data)
		first := make([]byte, 1)
		_, err := r.peer.Read(first)
		is.NoErr(err)

		r.conn.CloseWrite()
		rest, err := io.ReadAll(r.peer)
		is.NoErr(err)
		is.True(bytes.HasPrefix(data[len(first):], rest))
		kit.Eventually(r.t, "the write fails", func() bool {
			r.mu.Lock()
			defer r.mu.Unlock()
			return r.writeErr != nil
		})
		r.peerSays("still heard")
		r.await("still heard", nil)
	})
}

func TestStopInterruptsAndIsFinal(t *testing.T) {
	forEachKind(t, func(is *is.I, r *recorder) {
		r.conn.ResumeRead()
		r.send(large())
		_, err := r.peer.Read(make([]byte, 1))
		is.NoErr(err)

		r.stop()
		r.conn.ResumeRead()
		r.conn.RequestFlush()
		r.conn.AwaitWritable()
		_, err = r.conn.Write([][]byte{{1}})
		is.True(errors.Is(err, net.ErrClosed))
		_, err = io.Copy(io.Discard, r.peer)
		is.True(!os.IsTimeout(err)) // the peer sees the end
	})
}

func TestPinnedPollersTakeConnectionsInTurn(t *testing.T) {
	kit.LinuxOnly(t)
	is := is.New(t)
	cpus, err := AllowedCPUs()
	is.NoErr(err)
	cpus = cpus[:min(len(cpus), 3)]
	pool, poller := newPool(t, Config{CPUs: cpus})
	is.True(poller == nil) // pinned pollers are not lent
	for i := range 2 * len(cpus) {
		is.Equal(attach(t, pool, true).conn.Placement(), Placement{Polled: true, Index: i % len(cpus), CPU: cpus[i%len(cpus)]})
		is.Equal(attach(t, pool, false).conn.Placement(), Placement{Index: -1, CPU: -1})
	}
	_, err = NewPool(Config{CPUs: []int{cpus[0], 1 << 20}})
	is.True(err != nil) // and the first poller is not left running
}

func TestBorrowedPollerServesAndIsTakenBack(t *testing.T) {
	kit.LinuxOnly(t)
	is := is.New(t)
	pool, poller := newPool(t, Config{})
	r := attach(t, pool, true)
	r.conn.ResumeRead()
	for deadline := time.Now().Add(kit.Timeout); !poller.Borrow(); runtime.Gosched() {
		is.True(time.Now().Before(deadline))
		poller.Interrupt() // its goroutine steps aside after an event
	}
	is.True(!poller.Borrow())

	poller.Poll(time.Now().Add(time.Millisecond)) // each of these returns with nothing to read
	poller.Interrupt()
	poller.Poll(time.Time{})

	r.peerSays("a")
	kit.Eventually(t, "the borrower has read", func() bool {
		poller.Poll(time.Now().Add(time.Millisecond))
		got, _ := r.got()
		return got == "a"
	})
	poller.GiveBack()
	r.peerSays("b")
	r.await("ab", nil)
}

func TestSpin(t *testing.T) {
	is, calls := is.New(t), 0
	is.True(Spin(kit.Timeout, func() bool { calls++; return calls == 3 }))
	is.Equal(calls, 3)
	start := time.Now()
	is.True(!Spin(time.Millisecond, func() bool { return false }))
	is.True(time.Since(start) >= time.Millisecond)
}
