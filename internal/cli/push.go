package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const pushAbout = `Sends each line of standard input to one worker, in turn, and waits for workers if
there are none. It exits 0 only when every line is confirmed by its worker or, for
a plain peer, written to it. Ctrl-C stops reading and delivers what is under way.`

const (
	progressInterval = 200 * time.Millisecond
	// workerPatience is how long push waits for workers before it says so.
	workerPatience = 3 * time.Second
)

// pusher counts what becomes of the lines.
type pusher struct {
	socket          *spcore.PushSocket
	sent, confirmed atomic.Uint64
}

func push(ctx context.Context, args []string) error {
	flags := newSocketFlags("push", pushAbout, false).withAcks()
	minPeers := flags.Int("min-peers", 0, "hold the first line until this many workers are connected")
	timeout := flags.Duration("timeout", 0, "fail if not done within this time")
	if err := flags.parse(args); err != nil {
		return err
	}
	if !flags.endpoints.Listen && *minPeers > len(flags.endpoints.URLs) {
		return usagef("--min-peers is %d, but only %d URLs are dialed", *minPeers, len(flags.endpoints.URLs))
	}
	if *timeout < 0 {
		return usagef("--timeout must not be negative")
	}
	var p pusher
	var err error
	if p.socket, err = spcore.NewPushSocket(spcore.PushConfig{Options: flags.options, Acks: flags.acks, OnConfirm: p.settle}); err != nil {
		return err
	}
	defer p.socket.Close()
	if err := flags.endpoints.Attach(p.socket); err != nil {
		return err
	}
	closing, cancel := context.WithCancel(context.Background())
	defer cancel()
	if *timeout > 0 {
		ctx, cancel = context.WithTimeout(ctx, *timeout)
		defer cancel()
		closing, cancel = context.WithTimeout(closing, *timeout)
		defer cancel()
	}
	defer time.AfterFunc(workerPatience, func() {
		if p.socket.Peers() < max(*minPeers, 1) {
			flags.options.Logger.Warn("waiting for a worker", "peers", p.socket.Peers())
		}
	}).Stop()
	stopProgress := p.showProgress()
	if err = p.socket.WaitPeers(ctx, *minPeers); err == nil {
		err = p.sendLines(ctx, newLineReader(os.Stdin, flags.options.MaxMessageSize))
	}
	if err == nil {
		err = p.socket.Flush(ctx)
	}
	closing, cancel = context.WithTimeout(closing, flags.options.DrainTimeout)
	defer cancel()
	_ = p.socket.Shutdown(closing) // settle has counted what is left
	stopProgress()
	return p.result(err)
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
			} else if err := p.socket.SendMessage(ctx, &spcore.Message{Data: l.data, Tag: number}); errors.Is(err, spcore.ErrTooLarge) {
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
	if !isTerminal(os.Stderr) || isTerminal(os.Stdin) {
		return func() {}
	}
	start := time.Now()
	show := func(end string) {
		confirmed := p.confirmed.Load()
		fmt.Fprintf(os.Stderr, "\r\x1b[K%d sent, %d confirmed, %.0f/s, workers: %d%s",
			p.sent.Load(), confirmed, float64(confirmed)/time.Since(start).Seconds(), p.socket.Peers(), end)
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
