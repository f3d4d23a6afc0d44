package poller

import (
	"net"
	"sync"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/sendq"
)

// pump serves a blocking stream with two goroutines.
type pump struct {
	stream  Stream
	handler Handler
	bufs    net.Buffers // a field, so that a write does not allocate it

	resume, flush, closeWrite chan struct{}
	stop                      chan struct{}
	running                   sync.WaitGroup
}

func startPump(s Stream, h Handler) *pump {
	p := &pump{
		stream: s, handler: h,
		resume: make(chan struct{}, 1), flush: make(chan struct{}, 1), closeWrite: make(chan struct{}, 1),
		stop: make(chan struct{}),
	}
	p.running.Go(p.readLoop)
	p.running.Go(p.writeLoop)
	return p
}

func (p *pump) readLoop() {
	for {
		select {
		case <-p.resume:
		case <-p.stop:
			return
		}
		for space := p.handler.ReadSpace(true); space != nil; space = p.handler.ReadSpace(true) {
			if !p.handler.ReadDone(p.stream.Read(space)) {
				return
			}
		}
	}
}

func (p *pump) writeLoop() {
	for {
		select {
		case <-p.flush:
			p.handler.Flush()
		case <-p.closeWrite:
			_ = p.stream.CloseWrite() // a broken stream shows in the next read
		case <-p.stop:
			return
		}
	}
}

func (p *pump) Write(bufs [][]byte) (int, error) {
	p.bufs = bufs
	n, err := p.bufs.WriteTo(p.stream)
	return int(n), err
}

func (p *pump) RequestFlush()  { nudge(p.flush) }
func (p *pump) AwaitWritable() { nudge(p.flush) }
func (p *pump) ResumeRead()    { nudge(p.resume) }
func (p *pump) Unsent() int    { return sendq.Len(p) }

func (p *pump) Gathered() int {
	if gatherer, ok := p.stream.(interface{ Gathered() int }); ok {
		return gatherer.Gathered()
	}
	return 0
}

func (p *pump) Control(f func(fd uintptr)) error {
	socket, err := sendq.Below(p.stream)
	if err != nil {
		return err
	}
	return socket.Control(f)
}

func (p *pump) Placement() Placement { return Placement{Index: -1, CPU: -1} }

func (p *pump) CloseWrite() {
	_ = p.stream.SetWriteDeadline(longAgo)
	nudge(p.closeWrite)
}

// Stop closes the stream, since nothing else is sure to end a blocked call.
func (p *pump) Stop() {
	close(p.stop)
	if l, ok := p.stream.(interface{ SetLinger(sec int) error }); ok {
		_ = l.SetLinger(-1)
	}
	p.stream.Close()
	p.running.Wait()
}

func (p *pump) Close(bool) {}

var longAgo = time.Unix(1, 0)

// nudge leaves a token in a channel of capacity one.
func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
