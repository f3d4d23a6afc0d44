package destination

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// maxOpenSurveys is the receive queue of the stock respondents. Further surveys
// would only use up their time waiting.
const maxOpenSurveys = 128

// surveyOutlet gives each record to all respondents, and counts their replies.
type surveyOutlet struct {
	*spcore.SurveyorSocket
	ledger     *ledger.Ledger
	quorum     int
	surveyTime time.Duration
	maxBytes   int

	mu          sync.Mutex
	changed     cond.Cond
	open, bytes int
	closed      bool
	collectors  sync.WaitGroup
}

func newSurveyOutlet(c *config, options spcore.Options, l *ledger.Ledger) (*surveyOutlet, error) {
	socket, err := spcore.NewSurveyorSocket(spcore.SurveyorConfig{Options: options, SurveyTime: c.SurveyTime})
	return &surveyOutlet{
		SurveyorSocket: socket, ledger: l, quorum: c.SurveyQuorum, surveyTime: c.SurveyTime, maxBytes: options.MaxQueueBytes,
	}, err
}

func (o *surveyOutlet) peerCount() peerCount { return peerCount{roleWorker, o.Peers(), o.quorum} }

func (o *surveyOutlet) state() observe.State { return observe.State{Socket: o.Stats()} }

// Discard has nothing to do: a survey ends by itself.
func (o *surveyOutlet) Discard(error) {}

func (o *surveyOutlet) send(ctx context.Context, m *spcore.Message) error {
	// Every peer gets a copy, and the socket drops what passes a peer's share of memory.
	share := o.maxBytes / (2 * max(o.Peers(), 1))
	o.mu.Lock()
	err := o.changed.Wait(ctx, &o.mu, func() bool { return o.open == 0 || o.open < maxOpenSurveys && o.bytes < share })
	o.mu.Unlock()
	if err != nil {
		return err
	}
	if err := o.WaitPeers(ctx, o.quorum); err != nil {
		return err
	}

	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closed {
		return spcore.ErrClosed
	}
	survey, tag, size := o.NewContext(0), m.Tag, len(m.Data)
	if err := survey.Send(m.Data); err != nil {
		return err
	}
	o.open++
	o.bytes += size
	o.collectors.Go(func() {
		o.ledger.Settle(tag, o.collect(survey))
		o.mu.Lock()
		defer o.mu.Unlock()
		o.open--
		o.bytes -= size
		o.changed.Broadcast()
	})
	return nil
}

// collect returns nil once a quorum of different peers has replied.
func (o *surveyOutlet) collect(survey *spcore.SurveyorContext) error {
	defer survey.Close()
	replied := make(map[string]bool) // by address, which two links to one listener share
	for len(replied) < o.quorum {
		reply, err := survey.RecvMessage(context.Background())
		if errors.Is(err, spcore.ErrClosed) {
			return errStopped
		} else if err != nil {
			return fmt.Errorf("%d of the %d peers that survey.quorum demands replied within survey.time (%s)", len(replied), o.quorum, o.surveyTime)
		}
		replied[reply.Peer().Address] = true
		reply.Release()
	}
	return nil
}

func (o *surveyOutlet) Shutdown(ctx context.Context) error {
	o.mu.Lock()
	o.closed = true
	_ = o.changed.Wait(ctx, &o.mu, func() bool { return o.open == 0 }) // closing the socket ends the rest
	o.mu.Unlock()
	err := o.SurveyorSocket.Shutdown(ctx)
	o.collectors.Wait()
	return err
}
