package main

import (
	"bufio"
	"encoding/binary"
	"net"
	"strings"
	"time"

	"go.nanomsg.org/mangos/v3"
	"go.nanomsg.org/mangos/v3/protocol/pull"
	"go.nanomsg.org/mangos/v3/protocol/push"
	_ "go.nanomsg.org/mangos/v3/transport/ipc"
	_ "go.nanomsg.org/mangos/v3/transport/tcp"
)

type mangosLibrary struct{ queue int }

func (lib mangosLibrary) push(url string, message []byte) mover {
	s := must(push.NewSocket())
	check(s.SetOption(mangos.OptionWriteQLen, lib.queue))
	dialMangos(s, url)
	return func() int { check(s.Send(message)); return 1 }
}

func (lib mangosLibrary) pull(url string) mover {
	s := must(pull.NewSocket())
	check(s.SetOption(mangos.OptionReadQLen, lib.queue))
	check(s.Listen(url))
	return func() int { must(s.Recv()); return 1 }
}

// bareLibrary is the limit for throughput: length-prefixed messages through
// large buffers, with no queue, lock, allocation or second goroutine.
type bareLibrary struct{}

const (
	bareBuffer   = 256 << 10
	kernelBuffer = 1 << 20
)

func netAddress(url string) (network, address string) {
	scheme, address, _ := strings.Cut(url, "://")
	return strings.Replace(scheme, "ipc", "unix", 1), address
}

func tuned(conn net.Conn) net.Conn {
	buffers := conn.(interface {
		SetReadBuffer(bytes int) error
		SetWriteBuffer(bytes int) error
	})
	check(buffers.SetReadBuffer(kernelBuffer))
	check(buffers.SetWriteBuffer(kernelBuffer))
	return conn
}

func (bareLibrary) push(url string, message []byte) mover {
	network, address := netAddress(url)
	conn, err := net.Dial(network, address)
	for ; err != nil; conn, err = net.Dial(network, address) {
		time.Sleep(10 * time.Millisecond)
	}
	w := bufio.NewWriterSize(tuned(conn), bareBuffer)
	frame := append(binary.BigEndian.AppendUint64(nil, uint64(len(message))), message...)
	return func() int { must(w.Write(frame)); return 1 }
}

func (bareLibrary) pull(url string) mover {
	r := bufio.NewReaderSize(tuned(must(must(net.Listen(netAddress(url))).Accept())), bareBuffer)
	return func() int {
		must(r.Discard(8 + int(binary.BigEndian.Uint64(must(r.Peek(8))))))
		return 1
	}
}
