package destination

import (
	"context"
	"errors"
	"os"
	"strconv"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// serveRequests sends refused records again as `journal --resend` asks for it, until shutdown.
//
// Such a record goes straight from its file, which stays until it is delivered. It thus goes ahead
// of the entries that the forwarder has not read yet, all of which are later than it.
func (f *forwarder) serveRequests() {
	for cond.Sleep(f.delivering, watchInterval) {
		f.resendRequested(f.delivering)
	}
}

func (f *forwarder) resendRequested(ctx context.Context) {
	requests, err := f.refusals.Requests()
	for i := 0; i < len(requests) && err == nil; i++ {
		err = f.resend(ctx, requests[i])
	}
	if ctx.Err() == nil && f.resendLog.due(time.Now(), err != nil) {
		f.log.Error("cannot send refused records again, and will keep trying", "cause", err.Error())
	}
}

func (f *forwarder) resend(ctx context.Context, request journal.Request) error {
	f.sending.Lock()
	defer f.sending.Unlock()
	e, sent, err := f.admit(request)
	if e == nil {
		return err
	}
	if err := f.sent.WaitAtMost(ctx, f.maxInFlight-1); err != nil {
		return err
	}
	return f.transmit(ctx, e, sent, strconv.AppendUint([]byte("refused entry "), sent.seq, 10))
}

// admit returns the entry of a request, unless it is on its way, has to wait, or must not go.
func (f *forwarder) admit(request journal.Request) (*journal.Outgoing, sentEntry, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.resending[request.Name] || !f.refusals.IsRequested(request) { // it may have ended since it was listed
		return nil, sentEntry{}, nil
	}
	refusal, err := f.refusals.Read(request.Name)
	var e journal.Outgoing
	if err == nil {
		e, err = journal.ParseOutgoing(refusal.Entry)
	}
	sent := sentEntry{seq: refusal.Seq, key: e.RowKey(), file: request.Name}
	isLater := func(other sentEntry) bool { return other.key == sent.key && other.seq > sent.seq }
	switch {
	case errors.Is(err, os.ErrNotExist):
	case err != nil:
		f.log.Error("a refused record cannot be read, and is not sent again", "file", request.Name, "cause", spcore.Printable(err.Error()))
	case request.Force:
		return &e, sent, nil
	case refusal.Standing != journal.Latest:
		f.log.Warn("a refused record is not sent again, because it could undo a later change of its key; `journal --resend --force` sends it",
			"file", refusal.Path)
	case sent.key != 0 && f.inFlight.Index(isLater) >= 0:
		return nil, sent, nil // whether that overtakes it is known once it is settled
	default:
		return &e, sent, nil
	}
	return nil, sent, f.refusals.EndRequest(request.Name)
}

// settleResent takes the outcome of a record that was sent again.
func (f *forwarder) settleResent(sent sentEntry, outcome error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.resending, sent.file)
	if outcome == nil {
		return f.refusals.Resent(sent.file, sent.seq, sent.key)
	}
	reason := spcore.Printable(outcome.Error())
	f.logRefusal(sent.file, reason)
	return f.refusals.RefusedAgain(sent.file, reason)
}
