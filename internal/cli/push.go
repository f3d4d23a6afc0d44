package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const pushAbout = `Sends each line of standard input to one worker, in turn, and waits for workers if
there are none. It exits 0 only when every line is confirmed by its worker or, for
a plain peer, taken by it. Ctrl-C stops reading and delivers what is under way.`

const (
	progressInterval = 200 * time.Millisecond
	// quietWait is how long push waits for workers before it says so.
	quietWait = 3 * time.Second
)

// sender is a socket that takes lines, and tells its OnConfirm of each.
type sender interface {
	SendMessage(ctx context.Context, m *spcore.Message) error
	Flush(ctx context.Context) error
	Listen(address string) error
	Dial(address string) error
	Peers() int
	WaitPeers(ctx context.Context, n int) error
	Shutdown(ctx context.Context) error
	Close() error
}

// pusher sends lines, and counts what becomes of them.
type pusher struct {
	flags    *socketFlags
	peer     string // what to call one
	minPeers int
	timeout  time.Duration
	prefix   []byte // goes before each line
	prints   bool   // standard output is in use
	only     []byte // if not nil, is sent in place of standard input

	socket          sender
	sent, confirmed atomic.Uint64
}

func newPusher(flags *socketFlags, peer string) *pusher {
	p := &pusher{flags: flags, peer: peer}
	flags.IntVar(&p.minPeers, "min-peers", 0, "hold the first line until this many "+peer+"s are connected")
	flags.DurationVar(&p.timeout, "timeout", 0, "fail if not done within this time")
	return p
}

func (p *pusher) parse(args []string) error {
	if err := p.flags.parse(args); err != nil {
		return err
	}
	if dialed := p.flags.endpoints; dialed.Fixed() && p.minPeers > len(dialed.URLs) {
		return usagef("--min-peers is %d, but only %d URLs are dialed", p.minPeers, len(dialed.URLs))
	}
	if p.timeout < 0 {
		return usagef("--timeout must not be negative")
	}
	return nil
}

func push(ctx context.Context, args []string) error {
	flags := newSocketFlags("push", pushAbout, false).withAcks()
	p := newPusher(flags, "worker")
	if err := p.parse(args); err != nil {
		return err
	}
	socket, err := spcore.NewPushSocket(spcore.PushConfig{Options: flags.options, Acks: flags.acks, OnConfirm: p.settle})
	if err != nil {
		return err
	}
	return p.run(ctx, socket)
}

// run sends standard input, and closes the socket.
func (p *pusher) run(ctx context.Context, socket sender) error {
	flags := p.flags
	p.socket = socket
	defer socket.Close()
	err := flags.endpoints.Attach(socket)
	if err != nil {
		return err
	}
	closing, cancel := context.WithCancel(context.Background())
	defer cancel()
	if p.timeout > 0 {
		ctx, cancel = context.WithTimeout(ctx, p.timeout)
		defer cancel()
		closing, cancel = context.WithTimeout(closing, p.timeout)
		defer cancel()
	}
	warning := time.AfterFunc(quietWait, func() {
		if p.socket.Peers() < max(p.minPeers, 1) {
			flags.options.Logger.Warn("waiting for a "+p.peer, "peers", p.socket.Peers())
		}
	})
	stopProgress := p.showProgress()
	if err = p.socket.WaitPeers(ctx, p.minPeers); err == nil && p.only != nil {
		err = p.socket.SendMessage(ctx, &spcore.Message{Data: p.only, Tag: p.sent.Add(1)})
	} else if err == nil {
		err = p.sendLines(ctx, newLineReader(os.Stdin, flags.options.MaxMessageSize))
	}
	if err == nil {
		err = p.socket.Flush(ctx)
	}
	warning.Stop()
	closeErr := p.close(closing, err == nil)
	stopProgress()
	if err = p.result(err); errors.Is(closeErr, spcore.ErrUnread) { // settle has counted all else
		return errors.Join(err, fmt.Errorf("a plain %s may not have read all that was written to it; raise --drain-timeout if it is slow", p.peer))
	}
	return err
}

// close waits for slow peers if all has gone well. Otherwise it is a stop.
func (p *pusher) close(timeout context.Context, well bool) error {
	switch {
	case !well:
		ctx, cancel := context.WithTimeout(timeout, p.flags.options.DrainTimeout)
		defer cancel()
		return p.socket.Shutdown(ctx)
	case p.timeout > 0:
		return p.socket.Shutdown(timeout)
	}
	return p.socket.Close()
}

// sendLines tags each line with its number.
func (p *pusher) sendLines(ctx context.Context, in *lineReader) error {
	type result struct {
		lines []line
		err   error
	}
	results := make(chan result)
	// A read from standard input cannot be interrupted, so this goroutine may
	// last until the process ends.
	go func() {
		for r := (result{}); r.err == nil; results <- r {
			r.lines, r.err = in.batch()
		}
	}()
	for {
		var r result
		select {
		case r = <-results:
		case <-ctx.Done():
			return ctx.Err()
		}
		for _, l := range r.lines {
			number := p.sent.Add(1)
			if l.size > in.limit {
				p.settle(number, fmt.Errorf("it has %d bytes, and --max-message-size is %d", l.size, in.limit))
			} else if err := p.socket.SendMessage(ctx, &spcore.Message{Data: p.message(l), Tag: number}); errors.Is(err, spcore.ErrTooLarge) {
				p.settle(number, err)
			} else if err != nil {
				return err
			}
		}
		if errors.Is(r.err, io.EOF) {
			return nil
		} else if r.err != nil {
			return fmt.Errorf("read standard input: %w", r.err)
		}
	}
}

func (p *pusher) message(l line) []byte {
	if len(p.prefix) == 0 {
		return l.data
	}
	return slices.Concat(p.prefix, l.data)
}

func (p *pusher) settle(number uint64, err error) {
	if err == nil {
		p.confirmed.Add(1)
	} else if !errors.Is(err, spcore.ErrClosed) {
		fmt.Fprintf(os.Stderr, "%s: line %d is not sent: %v\n", program, number, err)
	}
}

func (p *pusher) result(err error) error {
	sent, confirmed := p.sent.Load(), p.confirmed.Load()
	switch {
	case errors.Is(err, context.Canceled):
		err = errInterrupted
	case errors.Is(err, context.DeadlineExceeded):
		err = errors.New("--timeout ran out")
	case err == nil && confirmed < sent:
		err = errors.New("not everything was delivered")
	case err == nil:
		return nil
	}
	return fmt.Errorf("%w; %d of the first %d lines are confirmed", err, confirmed, sent)
}

// showProgress keeps a line of figures on standard error, if that is a terminal.
func (p *pusher) showProgress() (stop func()) {
	if !isTerminal(os.Stderr) || isTerminal(os.Stdin) || p.prints && isTerminal(os.Stdout) {
		return func() {}
	}
	start := time.Now()
	show := func(end string) {
		confirmed := p.confirmed.Load()
		fmt.Fprintf(os.Stderr, "\r\x1b[K%d sent, %d confirmed, %.0f/s, %ss: %d%s",
			p.sent.Load(), confirmed, float64(confirmed)/time.Since(start).Seconds(), p.peer, p.socket.Peers(), end)
	}
	done := make(chan struct{})
	var showing sync.WaitGroup
	showing.Go(func() {
		for tick := time.Tick(progressInterval); ; {
			select {
			case <-tick:
				show("")
			case <-done:
				show("\n")
				return
			}
		}
	})
	return func() {
		close(done)
		showing.Wait()
	}
}
