package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const pullAbout = `Prints each message on a line of its own, and confirms it once it is written out.
Ctrl-C first prints what plain peers have already sent.`

const (
	pullBatch = 1024
	// pullWindow keeps a pull that feeds a slow program from hoarding work.
	pullWindow      = 4096
	pullWindowBytes = 16 << 20
)

func pull(ctx context.Context, args []string) error {
	flags := newSocketFlags("pull", pullAbout, true).withAcks()
	count := flags.Uint("count", 0, "stop after this many messages; more from plain peers are lost")
	if err := flags.parse(args); err != nil {
		return err
	}
	socket, err := spcore.NewPullSocket(spcore.PullConfig{Options: flags.options, Acks: flags.acks})
	if err != nil {
		return err
	}
	socket.SetWindow(pullWindow, pullWindowBytes)
	return printer{socket, func(m *spcore.Message) { m.Receipt().Ack() }}.run(ctx, flags, *count)
}

// receiver is a socket whose messages a command prints.
type receiver interface {
	RecvBatch(ctx context.Context, batch []*spcore.Message, maxBytes int) (int, error)
	Listen(address string) error
	Dial(address string) error
	Drain()
	Close() error
}

// printer prints messages, and confirms each once it is written out.
type printer struct {
	socket  receiver
	confirm func(*spcore.Message)
}

// run prints count messages, or with 0 all that come until Ctrl-C, and closes the socket.
func (p printer) run(ctx context.Context, flags *socketFlags, count uint) error {
	defer p.socket.Close()
	if err := flags.endpoints.Attach(p.socket); err != nil {
		return err
	}
	defer exitIfStuck(ctx, flags)() // what is stuck is not confirmed
	left := uint(math.MaxUint)
	if count > 0 {
		left = count
	}
	err := p.print(ctx, &left)
	if !errors.Is(err, context.Canceled) {
		return err
	}
	p.socket.Drain()
	ctx, cancel := context.WithTimeout(context.Background(), flags.options.DrainTimeout)
	defer cancel()
	if err = p.print(ctx, &left); errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%w: a plain peer had not hung up after --drain-timeout, so messages may be lost", errInterrupted)
	}
	return err
}

// exitIfStuck ends the process if it outlasts the drain that follows ctx, since
// a write to standard output cannot be interrupted.
func exitIfStuck(ctx context.Context, flags *socketFlags) (stop func() bool) {
	return context.AfterFunc(ctx, func() {
		time.AfterFunc(flags.options.DrainTimeout+2*time.Second, func() { os.Exit(exitInterrupted) })
	})
}

// print goes on until no message is left to print or to receive.
func (p printer) print(ctx context.Context, left *uint) error {
	out := newOutput()
	batch := make([]*spcore.Message, pullBatch)
	for *left > 0 {
		n, err := p.socket.RecvBatch(ctx, batch[:min(*left, pullBatch)], 0)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		for _, m := range batch[:n] {
			out.line(m.Data)
		}
		if err := out.Flush(); err != nil {
			return err
		}
		for _, m := range batch[:n] {
			p.confirm(m)
			m.Release()
		}
		*left -= uint(n)
	}
	return nil
}
