package spcore_test

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"net"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// liveBytes leaves out what pools hold.
func liveBytes() int {
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// rawPusher connects as a PUSH peer to a tcp:// or ws:// address.
func rawPusher(t *testing.T, address string) net.Conn {
	t.Helper()
	if strings.HasPrefix(address, "tcp") {
		return dialAs(t, address, wire.Push)
	}
	conn := dialRaw(t, address)
	write(t, conn, []byte("GET / HTTP/1.1\r\nHost: h\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"+
		"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Protocol: pull.sp.nanomsg.org\r\n\r\n"))
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	check(t, err)
	check(t, response.Body.Close())
	return conn
}

// rawMessage is a message of size bytes as a rawPusher sends it.
func rawMessage(address string, size int) []byte {
	if strings.HasPrefix(address, "tcp") {
		return framed(string(make([]byte, size)))
	}
	const mask = 4
	return append(binary.BigEndian.AppendUint64([]byte{0x82, 0xFF}, uint64(size)), make([]byte, mask+size)...)
}

// sendInBackground has each of n new peers send data, as far as the socket lets it.
func sendInBackground(t *testing.T, address string, n int, data []byte) {
	var sending sync.WaitGroup
	t.Cleanup(sending.Wait) // after the connections close
	conns := make([]net.Conn, n)
	for i := range conns {
		conns[i] = rawPusher(t, address)
	}
	for _, conn := range conns {
		sending.Go(func() { _, _ = conn.Write(data) })
	}
}

func TestStalledCrowdIsBoundedAndPassed(t *testing.T) {
	const crowd, size, limit = 200, 1 << 20, 8 << 20
	for _, scheme := range []string{"tcp", "ws"} {
		t.Run(scheme, func(t *testing.T) {
			is, log := is.New(t), kit.NewLog(t)
			pull := newPull(t, spcore.PullConfig{Options: spcore.Options{MaxQueueBytes: limit, MaxMessageSize: size, Logger: log.Logger()}})
			address := listen(t, pull, scheme+"://127.0.0.1:0")
			half, before := rawMessage(address, size)[:size/2], liveBytes()
			sendInBackground(t, address, crowd, half)
			log.Await(t, "stalled", "in the middle of a message")
			if held := liveBytes() - before; held > limit+crowd*96<<10 { // it would be over 100 MiB
				t.Errorf("%d peers hold %d KiB", crowd, held>>10)
			}

			push := newPush(t, spcore.PushConfig{})
			is.NoErr(push.Dial(address))
			for i := range 5 {
				is.NoErr(push.SendTimeout(padded(i, size), kit.Timeout))
				is.Equal(recv(t, pull), string(padded(i, size)))
			}
			is.True(pull.Peers() > crowd/2) // it did not have to wait for them to go
		})
	}
}

func TestHalfASmallMessageKeepsNoLargeBuffer(t *testing.T) {
	const crowd = 200
	pull := newPull(t, spcore.PullConfig{Options: spcore.Options{MaxQueueBytes: 4 << 20}})
	address, ctx := listen(t, pull, loopback), kit.Context(t)
	for _, whole := range [][]int{{600_000}, slices.Repeat([]int{10_000}, 60)} {
		var data []byte
		for _, size := range whole {
			data = append(data, rawMessage(address, size)...)
		}
		data = append(data, framed("never whole")[:12]...)
		before := liveBytes()
		sendInBackground(t, address, crowd, data)
		for range crowd * len(whole) {
			m, err := pull.RecvMessage(ctx)
			check(t, err)
			m.Release()
		}
		if held := liveBytes() - before; held > crowd*48<<10 {
			t.Errorf("after %d whole messages each, %d peers hold %d KiB", len(whole), crowd, held>>10)
		}
	}
}

func TestBusyCrowdTakesTurnsAndLosesNothing(t *testing.T) {
	const crowd, each = 20, 6
	message := func(i int) []byte { return append(padded(i, 4), bytes.Repeat([]byte{byte(i)}, i%each*130_000)...) }
	for _, scheme := range []string{"tcp", "tls+tcp", "ws"} {
		for name, acks := range map[string]spcore.AckMode{"plain": spcore.AcksOff, "acked": spcore.AcksRequired} {
			t.Run(scheme+"/"+name, func(t *testing.T) {
				is, ctx, files := is.New(t), kit.Context(t), mutualTLS(t)
				pull := newPull(t, spcore.PullConfig{Options: spcore.Options{MaxQueueBytes: 1 << 20, TLS: files}, Acks: acks})
				address := listen(t, pull, scheme+"://127.0.0.1:0")
				var sending sync.WaitGroup
				t.Cleanup(sending.Wait)
				for peer := range crowd {
					push := newPush(t, spcore.PushConfig{Options: spcore.Options{TLS: files}, Acks: acks})
					is.NoErr(push.Dial(address))
					sending.Go(func() {
						for i := range each {
							_ = push.SendContext(ctx, message(peer*each+i))
						}
					})
				}
				next := make([]int, crowd)
				for range crowd * each {
					data := []byte(recv(t, pull))
					peer := unpadded(data) / each
					is.True(bytes.Equal(data, message(peer*each+next[peer])))
					next[peer]++
				}
			})
		}
	}
}

func TestAnnouncedLengthsTakeNoRoom(t *testing.T) {
	is := is.New(t)
	pull := newPull(t, spcore.PullConfig{Options: spcore.Options{MaxQueueBytes: 1 << 20}})
	address := listen(t, pull, loopback)
	message := rawMessage(address, 1<<20)
	idle := []net.Conn{rawPusher(t, address), rawPusher(t, address)}
	for _, conn := range idle {
		write(t, conn, message[:100])
	}
	sendInBackground(t, address, 1, message)
	recv(t, pull)
	for _, conn := range idle { // nobody was ended to make room
		write(t, conn, message[100:])
		is.Equal(len(recv(t, pull)), 1<<20)
	}
}
