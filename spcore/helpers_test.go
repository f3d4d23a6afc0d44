package spcore_test

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

func TestMain(m *testing.M) {
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: dialNameServer}
	goleak.VerifyTestMain(m)
}

const loopback = "tcp://127.0.0.1:0"

// socket is what all socket types have.
type socket interface {
	Listen(address string) error
	Dial(address string) error
	Addresses() []string
	WaitPeers(ctx context.Context, n int) error
	Peers() int
	Stats() spcore.Stats
	Shutdown(ctx context.Context) error
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open makes a socket that ends, without draining, with the test.
func open[C any, S socket](t testing.TB, newSocket func(C) (S, error), cfg C) S {
	t.Helper()
	s, err := newSocket(cfg)
	check(t, err)
	t.Cleanup(func() { abort(s) })
	return s
}

// abort closes s as a crash would.
func abort(s socket) {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	_ = s.Shutdown(ctx)
}

func newPush(t testing.TB, cfg spcore.PushConfig) *spcore.PushSocket {
	t.Helper()
	return open(t, spcore.NewPushSocket, cfg)
}

func newPull(t testing.TB, cfg spcore.PullConfig) *spcore.PullSocket {
	t.Helper()
	return open(t, spcore.NewPullSocket, cfg)
}

// listen returns the address that s got.
func listen(t testing.TB, s socket, address string) string {
	t.Helper()
	check(t, s.Listen(address))
	addresses := s.Addresses()
	return addresses[len(addresses)-1]
}

// connect adds a link, and waits until both ends have it.
func connect(t testing.TB, dialer, listener socket, address string) {
	t.Helper()
	// Counting peers would not do: an older link may be on its way out.
	dialerLast, listenerLast := newestUsableLink(dialer), newestUsableLink(listener)
	check(t, dialer.Dial(listen(t, listener, address)))
	kit.Eventually(t, "both ends have the link", func() bool {
		return newestUsableLink(dialer) > dialerLast && newestUsableLink(listener) > listenerLast
	})
}

func newestUsableLink(s socket) (id uint32) {
	for _, peer := range s.Stats().Peers {
		if !peer.Acknowledged || peer.Window > 0 {
			id = max(id, peer.ID)
		}
	}
	return id
}

// workers connects n new PULL sockets to push, one after the other.
func workers(t testing.TB, push *spcore.PushSocket, n int, cfg spcore.PullConfig) []*spcore.PullSocket {
	t.Helper()
	pulls := make([]*spcore.PullSocket, n)
	for i := range pulls {
		pulls[i] = newPull(t, cfg)
		connect(t, push, pulls[i], ipcAddress(t))
	}
	return pulls
}

func ipcAddress(t testing.TB) string { return "ipc://" + filepath.Join(kit.ShortDir(t), "s") }
func inprocAddress() string          { return "inproc://" + rand.Text() }

func number(i int) []byte { return strconv.AppendInt(nil, int64(i), 10) }

// padded is a message of size bytes that unpadded reads i from.
func padded(i, size int) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(i)), make([]byte, size-4)...)
}
func unpadded(data []byte) int { return int(binary.BigEndian.Uint32(data)) }

func sendNumbers(t testing.TB, push *spcore.PushSocket, from, to int) {
	t.Helper()
	for i := from; i < to; i++ {
		check(t, push.SendTimeout(number(i), kit.Timeout))
	}
}

func recv(t testing.TB, pull *spcore.PullSocket) string {
	t.Helper()
	data, err := pull.RecvTimeout(kit.Timeout)
	check(t, err)
	return string(data)
}

func expectNumbers(t testing.TB, pull *spcore.PullSocket, from, to int) {
	t.Helper()
	for i := from; i < to; i++ {
		if got := recv(t, pull); got != string(number(i)) {
			t.Fatalf("got %.20q, want %d", got, i)
		}
	}
}

// recvUnconfirmed returns the next n messages, and leaves them unconfirmed.
func recvUnconfirmed(t testing.TB, pull *spcore.PullSocket, n int) []*spcore.Message {
	t.Helper()
	ctx, messages := kit.Context(t), make([]*spcore.Message, n)
	for i := range messages {
		var err error
		messages[i], err = pull.RecvMessage(ctx)
		check(t, err)
	}
	return messages
}

// sender is a socket whose sends can block.
type sender interface {
	SendContext(ctx context.Context, data []byte) error
}

// fill sends messages of size bytes until s is blocked, and returns their
// number. On a busy machine the buffers may have room left; see jam.
func fill(t testing.TB, s sender, size int) int {
	t.Helper()
	for n := range 256 << 20 / size {
		data := padded(n, size)
		soon, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		err := s.SendContext(soon, data)
		cancel()
		if errors.Is(err, context.DeadlineExceeded) {
			return n
		}
		check(t, err)
	}
	t.Fatal("256 MiB went out with nobody receiving")
	return 0
}

// jamBuffer is the SocketBufferSize that jam needs.
const jamBuffer = 32 << 10

// jam sends more than the kernel takes for a peer that does not read, yet no
// send blocks: only the last message fills the link. It returns what it sent.
func jam(t testing.TB, push *spcore.PushSocket) (sent []string) {
	t.Helper()
	for i, size := range append(slices.Repeat([]int{10_000}, 24), 2<<20) {
		sent = append(sent, string(padded(i, size)))
		check(t, push.SendTimeout([]byte(sent[i]), kit.Timeout))
	}
	return sent
}

func expectMessages(t testing.TB, pull *spcore.PullSocket, want []string) {
	t.Helper()
	for _, w := range want {
		if got := recv(t, pull); got != w {
			t.Fatalf("got %d bytes from %.8q, want %d from %.8q", len(got), got, len(w), w)
		}
	}
}

// dialRaw connects to a tcp:// or ws:// address and says nothing.
func dialRaw(t testing.TB, address string) net.Conn {
	t.Helper()
	_, hostPort, _ := strings.Cut(address, "://")
	hostPort, _, _ = strings.Cut(hostPort, "/")
	conn, err := net.Dial("tcp", hostPort)
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(kit.Timeout)))
	return conn
}

// dialAs connects to a tcp:// address and exchanges SP headers.
func dialAs(t testing.TB, address string, protocol wire.Protocol) net.Conn {
	t.Helper()
	conn := dialRaw(t, address)
	write(t, conn, wire.AppendHeader(nil, protocol))
	expectBytes(t, conn, wire.AppendHeader(nil, protocol.Peer()))
	return conn
}

func write(t testing.TB, conn net.Conn, parts ...[]byte) {
	t.Helper()
	_, err := (*net.Buffers)(&parts).WriteTo(conn)
	check(t, err)
}

func expectBytes(t testing.TB, conn net.Conn, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	if _, err := io.ReadFull(conn, got); err != nil || string(got) != string(want) {
		t.Fatalf("read %x, %v; want %x", got, err, want)
	}
}

// expectHangUp reads to the end of conn, and returns what came.
func expectHangUp(t testing.TB, conn net.Conn) []byte {
	t.Helper()
	rest, err := io.ReadAll(conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the connection stayed open")
	}
	return rest
}

func framed(data string) []byte { return append(wire.Stream.AppendLength(nil, len(data)), data...) }

// mutualTLS returns settings with which sockets trust each other, as servers and as clients.
func mutualTLS(t testing.TB) spcore.TLSConfig {
	ca := kit.NewCA(t)
	id := ca.Issue(t, "localhost", time.Hour)
	return spcore.TLSConfig{CAFile: ca.CertFile, CertFile: id.CertFile, KeyFile: id.KeyFile}
}

func recvUnconfirmedFor(t testing.TB, pull *spcore.PullSocket, d time.Duration) *spcore.Message {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), d)
	defer cancel()
	m, err := pull.RecvMessage(ctx)
	check(t, err)
	return m
}
