package plugin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/conduitio/conduit-connector-protocol/pconnector"
	sdk "github.com/conduitio/conduit-connector-sdk"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const (
	maxAckBatch = 4096
	// idleTime without a record shows that the pipeline's source has stopped.
	idleTime = 2 * time.Second
	// maxHeldBytes bounds the answers that wait for that, at heldOverhead each
	// and their positions.
	maxHeldBytes = 32 << 20
	heldOverhead = 64
)

// answers sends Conduit the ledger's outcomes.
type answers struct {
	stream  pconnector.DestinationRunStreamServer
	in      *inflow
	ledger  *ledger.Ledger
	conduit *Conduit
	advice  func() string // see Destination.StopAdvice

	// held lists the outcomes from the first nack of a shutdown on: see holdUntilIdle.
	held      []ledger.Outcome
	heldBytes int
}

// run returns the error with which to end the stream.
func (a *answers) run(ctx context.Context) error {
	for ctx.Err() == nil {
		if err := a.ledger.Release(ctx, maxAckBatch, a.sendOrHold); err != nil {
			return err
		}
		if len(a.held) == 0 {
			continue
		}
		a.holdUntilIdle(ctx)
		if err := a.answerHeld(ctx); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func failed(o ledger.Outcome) bool { return o.Err != nil }
func broken(o ledger.Outcome) bool { return errors.Is(o.Err, ErrBroken) }

func (a *answers) sendOrHold(row []ledger.Outcome) error {
	state := a.conduit.State()
	if i := slices.IndexFunc(row, broken); i >= 0 && state == Running {
		return errors.Join(a.send(row[:i]), row[i].Err)
	}
	if i := slices.IndexFunc(row, failed); i >= 0 && state == ShuttingDown {
		return errors.Join(a.send(row[:i]), a.hold(row[i:]))
	}
	return a.send(row)
}

func (a *answers) hold(row []ledger.Outcome) error {
	a.held = append(a.held, row...)
	for _, outcome := range row {
		a.heldBytes += heldOverhead + len(outcome.Position)
	}
	return nil
}

// holdUntilIdle keeps the ledger empty, and so the records flowing, until there
// are no more. Conduit deadlocks if a pipeline fails while its source is being
// stopped, and that stop waits behind the records that we have not read.
func (a *answers) holdUntilIdle(ctx context.Context) {
	for start := time.Now(); ctx.Err() == nil && a.heldBytes < maxHeldBytes && a.conduit.State() == ShuttingDown; {
		left := idleTime - min(a.in.idle(), time.Since(start))
		if left <= 0 {
			return
		}
		wait, cancel := context.WithTimeout(ctx, left)
		_ = a.ledger.Release(wait, maxAckBatch, a.hold) // it can only time out
		cancel()
	}
}

// answerHeld keeps undelivered records out of the dead-letter queue if it can.
// When the stream fails, the v2 engine leaves its batch for the next start. The
// default engine nacks whatever is open, so there nacks are the gentler end.
func (a *answers) answerHeld(ctx context.Context) error {
	held, log := a.held, sdk.Logger(ctx)
	a.held, a.heldBytes = nil, 0
	if err := a.conduit.forbidRestart(); err != nil {
		log.Warn().Err(err).Msg("Conduit may restart this pipeline while it shuts down; signal it again if it does")
	}
	undelivered := 0
	for _, outcome := range held {
		if errors.Is(outcome.Err, ErrStopped) || broken(outcome) {
			undelivered++
		}
	}
	switch {
	case undelivered == 0:
	case a.in.overlaps() || a.conduit.State() == Stopping:
		log.Warn().Int("records", undelivered).Msg("undelivered records are nacked: they go to the pipeline's dead-letter queue if it has one, " +
			"and are otherwise read again at the next start; " + a.advice())
	default:
		log.Warn().Int("records", undelivered).Msg("failing the pipeline, which leaves undelivered records for the next start; " +
			"the default engine puts them in the dead-letter queue if there is one; " + a.advice())
		return fmt.Errorf("%d records: %w", undelivered, ErrStopped)
	}
	return a.send(held)
}

func (a *answers) send(outcomes []ledger.Outcome) error {
	for row := range slices.Chunk(outcomes, maxAckBatch) {
		acks := make([]pconnector.DestinationRunResponseAck, len(row))
		for i, outcome := range row {
			acks[i].Position = outcome.Position
			if outcome.Err != nil {
				acks[i].Error = spcore.Printable(outcome.Err.Error()) // invalid UTF-8 would break the stream
			}
		}
		a.in.answering(len(row))
		if err := a.stream.Send(pconnector.DestinationRunResponse{Acks: acks}); err != nil {
			return err
		}
	}
	return nil
}
