package main

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	nearAddress, farAddress = "192.0.2.1", "192.0.2.2"
	device                  = "path"
	// maxPacket holds a run of TCP segments that the kernel has not cut up.
	maxPacket = 65 << 10
	// packetsUnderWay is more than a path of 1 Gbit/s and 100 ms holds.
	packetsUnderWay = 1 << 14
)

// path is two network namespaces with nothing but a slow, long way between them.
// tc limits the rate. We delay the packets ourselves, since not every kernel has
// netem, and a proxy would hide the distance from TCP.
type path struct {
	near, far     *host
	forward, back delayLine
	running       sync.WaitGroup
}

func newPath(roundTrip time.Duration, megabits int) (_ *path, err error) {
	p := new(path)
	if p.near, err = newHost(nearAddress, megabits); err != nil {
		return nil, err
	}
	if p.far, err = newHost(farAddress, megabits); err != nil {
		p.near.close()
		return nil, err
	}
	p.running.Go(func() { p.forward.run(p.near.tun, p.far.tun, roundTrip/2) })
	p.running.Go(func() { p.back.run(p.far.tun, p.near.tun, roundTrip/2) })
	return p, nil
}

func (p *path) close() {
	p.near.close()
	p.far.close()
	p.running.Wait()
}

// host is a thread in a network namespace of its own, which ends with it.
type host struct {
	calls chan func()
	tun   *os.File
}

func newHost(address string, megabits int) (*host, error) {
	h := &host{calls: make(chan func())}
	go func() {
		runtime.LockOSThread() // and never unlocked, so that nothing else runs there
		for call := range h.calls {
			call()
		}
	}()
	if err := h.do(func() error { return h.setUp(address, megabits) }); err != nil {
		h.close()
		return nil, err
	}
	return h, nil
}

func (h *host) do(f func() error) error {
	result := make(chan error)
	h.calls <- func() { result <- f() }
	return <-result
}

func (h *host) start(cmd *exec.Cmd) error { return h.do(cmd.Start) }

func (h *host) close() {
	h.tun.Close()
	close(h.calls)
}

func (h *host) setUp(address string, megabits int) (err error) {
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		return fmt.Errorf("make a network namespace: %w", err)
	}
	if h.tun, err = openTun(); err != nil {
		return fmt.Errorf("make a tun device: %w", err)
	}
	for _, line := range []string{
		fmt.Sprintf("ip address add %s/24 dev %s", address, device),
		fmt.Sprintf("ip link set %s txqueuelen %d up", device, packetsUnderWay),
		fmt.Sprintf("tc qdisc add dev %s root tbf rate %dmbit burst 256k latency 50ms", device, megabits),
	} {
		words := strings.Fields(line)
		if out, err := exec.Command(words[0], words[1:]...).CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w: %s", line, err, out)
		}
	}
	return nil
}

// openTun asks for segments in runs of up to 64 KiB, which keeps the relay cheap.
func openTun() (*os.File, error) {
	request, err := unix.NewIfreq(device)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	if err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err == nil {
		err = unix.IoctlSetInt(fd, unix.TUNSETOFFLOAD, unix.TUN_F_CSUM|unix.TUN_F_TSO4)
	}
	if err != nil {
		_ = unix.Close(fd)
		return nil, err
	}
	return os.NewFile(uintptr(fd), device), nil
}

// delayLine is one direction of a path.
type delayLine struct {
	mu  sync.Mutex
	log []passage
}

type passage struct {
	at    time.Time
	bytes int
}

// run copies packets, each after delay, until from is closed.
func (d *delayLine) run(from, to *os.File, delay time.Duration) {
	type packet struct {
		buffer *[maxPacket]byte
		passage
	}
	underWay := make(chan packet, packetsUnderWay)
	buffers := sync.Pool{New: func() any { return new([maxPacket]byte) }}
	go func() {
		defer close(underWay)
		for {
			buffer := buffers.Get().(*[maxPacket]byte)
			n, err := from.Read(buffer[:])
			if err != nil {
				return
			}
			underWay <- packet{buffer, passage{time.Now().Add(delay), n}}
		}
	}()
	for p := range underWay {
		time.Sleep(time.Until(p.at))
		_, _ = to.Write(p.buffer[:p.bytes]) // a network may lose packets
		buffers.Put(p.buffer)
		d.mu.Lock()
		d.log = append(d.log, p.passage)
		d.mu.Unlock()
	}
}

// carried returns the bytes that arrived in the last span, and forgets all so far.
func (d *delayLine) carried(span time.Duration) (bytes int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	since := time.Now().Add(-span)
	for _, p := range d.log {
		if p.at.After(since) {
			bytes += p.bytes
		}
	}
	d.log = d.log[:0]
	return bytes
}
