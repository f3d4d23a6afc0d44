package spcore

import (
	"context"
	"errors"
	"io"
	"sync"
)

// ForwardSurveys passes surveys from front to back and their replies the other
// way, until ctx ends or a socket closes, and returns why. Both sockets must be
// raw. Each such device adds one hop.
func ForwardSurveys(ctx context.Context, front *RespondentSocket, back *SurveyorSocket) error {
	if !front.raw || !back.raw {
		return errors.New("spcore: forwarding surveys needs two raw sockets")
	}
	ctx, stop := context.WithCancelCause(ctx)
	var both sync.WaitGroup
	both.Go(func() { stop(forwardAll(ctx, front.RecvMessage, back.SendMessage)) })
	stop(forwardAll(ctx, back.RecvMessage, front.SendMessage))
	both.Wait()
	return context.Cause(ctx)
}

func forwardAll(ctx context.Context, recv func(context.Context) (*Message, error), send func(*Message) error) error {
	for ctx.Err() == nil {
		m, err := recv(ctx)
		if err != nil {
			return err
		}
		if err := send(m); errors.Is(err, ErrClosed) {
			return err
		} else if err != nil {
			m.Release() // a stray or oversize message costs no other
		}
	}
	return ctx.Err()
}

// Forward passes messages from a PULL socket to a PUSH socket, unchanged, and
// confirms each to its sender once it is delivered onward. It returns nil when
// from is drained, and otherwise why it ended: ctx, a closed socket, or a
// message from an acknowledged link that cannot be delivered. Such a message
// from a plain link is logged and dropped. One that the next peers reject is nacked.
// Keys pass through, and with them their order.
//
// Forward takes the place of to's OnConfirm, which must not be set, so it can
// be called once for a PUSH socket.
func Forward(ctx context.Context, from *PullSocket, to *PushSocket) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	receipts := make(map[uint64]Receipt) // guarded by to.mu
	settle := func(tag uint64, err error) {
		receipt, ours := receipts[tag]
		delete(receipts, tag)
		if err == nil {
			receipt.Ack()
		} else if rejected, ok := errors.AsType[*RejectedError](err); ok {
			receipt.Nack(rejected.Reason)
		} else if ours && receipt.link.acks != nil {
			stop(err)
		}
	}
	to.mu.Lock()
	taken := to.cfg.OnConfirm != nil
	if !taken {
		to.cfg.OnConfirm = settle
	}
	to.mu.Unlock()
	if taken {
		return errors.New("spcore: forwarding needs a PUSH socket of its own, without OnConfirm")
	}

	for tag := uint64(1); ; tag++ {
		m, err := from.RecvMessage(ctx)
		if err == nil {
			m.Tag = tag
			to.mu.Lock()
			receipts[tag] = m.receipt
			to.mu.Unlock()
			if err = to.SendMessage(ctx, m); errors.Is(err, ErrTooLarge) {
				to.mu.Lock()
				to.warnUndeliverable(len(m.Data), err)
				settle(tag, err)
				to.mu.Unlock()
				m.Release()
				continue
			}
		}
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
	}
}
