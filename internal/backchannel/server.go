package backchannel

import (
	"context"
	"encoding/json"
	"log/slog"
	"net"
	"sync"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
)

// Source is who gets the reports. Its methods are called from several goroutines.
type Source interface {
	// NextRound is called before each question, and returns a number that rises from 1.
	NextRound() uint64
	// Reported takes a report. The destination passes on no record before its first report is taken.
	Reported(Report)
	// Nacked hands a record back to its sender, or says why it cannot.
	Nacked(Nack) error
}

// Serve lets destinations report to source, under each of its names, until the result is
// called, which waits for the end. It polls nothing while none is connected.
func Serve(source Source, log *slog.Logger, names ...Name) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for _, name := range names {
		listener, err := listen(name)
		if err != nil {
			log.Warn("cannot listen for this pipeline's destination; protocol nack will fail, and with an sp destination that has a journal, "+
				"senders may move a key too early", "cause", err.Error())
			continue
		}
		running.Go(func() { <-ctx.Done(); listener.Close() })
		running.Go(func() {
			for ctx.Err() == nil {
				if conn, err := listener.Accept(); err == nil {
					running.Go(func() { ask(ctx, conn, source) })
				} else {
					cond.Sleep(ctx, Interval)
				}
			}
		})
	}
	return func() { cancel(); running.Wait() }
}

// ask serves one destination. The first question follows its first report at once, to show that this is taken.
func ask(ctx context.Context, conn net.Conn, source Source) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	if checkPeer(conn) != nil {
		return
	}
	for in, out := json.NewDecoder(conn), json.NewEncoder(conn); ; {
		var line struct {
			Report
			nackLine
		}
		err := in.Decode(&line)
		switch {
		case err != nil:
		case line.Nack != nil:
			err = out.Encode(answerTo(source.Nacked(*line.Nack)))
		default:
			source.Reported(line.Report)
			if line.Round > 0 && !cond.Sleep(ctx, Interval) {
				return
			}
			err = out.Encode(question{source.NextRound()})
		}
		if err != nil {
			return
		}
	}
}
