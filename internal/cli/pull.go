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
	defer socket.Close()
	socket.SetWindow(pullWindow, pullWindowBytes)
	if err := flags.endpoints.Attach(socket); err != nil {
		return err
	}
	// A write to standard output cannot be interrupted. What is stuck there is not confirmed.
	defer context.AfterFunc(ctx, func() {
		time.AfterFunc(flags.options.DrainTimeout+2*time.Second, func() { os.Exit(exitInterrupted) })
	})()
	left := uint(math.MaxUint)
	if *count > 0 {
		left = *count
	}
	if err := printMessages(ctx, socket, &left); !errors.Is(err, context.Canceled) {
		return err
	}
	socket.Drain()
	ctx, cancel := context.WithTimeout(context.Background(), flags.options.DrainTimeout)
	defer cancel()
	if err = printMessages(ctx, socket, &left); errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%w: a plain peer had not hung up after --drain-timeout, so messages may be lost", errInterrupted)
	}
	return err
}

// printMessages goes on until no message is left to print or to receive.
func printMessages(ctx context.Context, socket *spcore.PullSocket, left *uint) error {
	out := newOutput()
	batch := make([]*spcore.Message, pullBatch)
	for *left > 0 {
		n, err := socket.RecvBatch(ctx, batch[:min(*left, pullBatch)], 0)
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
			m.Receipt().Ack()
			m.Release()
		}
		*left -= uint(n)
	}
	return nil
}
