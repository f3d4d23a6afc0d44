package plugin

import (
	"context"
	"errors"
	"io"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/conduitio/conduit-commons/config"
	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-connector-protocol/pconnector"
	sdk "github.com/conduitio/conduit-connector-sdk"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// entering is a destination that leaves every outcome to the test.
type entering struct {
	sdk.UnimplementedDestination
	Handover
	failure error
}

func (d *entering) HandOver(h Handover)          { d.Handover = h }
func (*entering) StopAdvice() string             { return "" }
func (*entering) Open(context.Context) error     { return nil }
func (*entering) Teardown(context.Context) error { return nil }

func (d *entering) Write(_ context.Context, records []opencdc.Record) (int, error) {
	if d.failure != nil {
		return 0, d.failure
	}
	for _, rec := range records {
		d.Ledger.Add(rec.Position, "")
	}
	return len(records), nil
}

// pipeline plays Conduit's side of a run stream. A record's position is its tag.
type pipeline struct {
	pconnector.DestinationRunStream
	*entering
	plugin   pconnector.DestinationPlugin
	conduit  *Conduit
	requests chan pconnector.DestinationRunRequest
	acks     chan pconnector.DestinationRunResponseAck
	ended    chan error
	done     chan struct{}
	written  int
}

func (p *pipeline) Server() pconnector.DestinationRunStreamServer { return p }

func (p *pipeline) Recv() (pconnector.DestinationRunRequest, error) {
	select {
	case req, ok := <-p.requests:
		if ok {
			return req, nil
		}
		return req, io.EOF
	case <-p.done:
		return pconnector.DestinationRunRequest{}, context.Canceled
	}
}

func (p *pipeline) Send(resp pconnector.DestinationRunResponse) error {
	for _, ack := range resp.Acks {
		p.acks <- ack
	}
	return nil
}

func withPipeline(t *testing.T, test func(*is.I, *pipeline)) {
	c := newTestConduit(t, kit.FreeAddress(t))
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		p := &pipeline{
			entering: new(entering), conduit: &Conduit{utilities: c.utilities}, ended: make(chan error, 1), done: make(chan struct{}),
			requests: make(chan pconnector.DestinationRunRequest), acks: make(chan pconnector.DestinationRunResponseAck, 100),
		}
		p.plugin = newDestinationPlugin(p.entering, pconnector.PluginConfig{}, nil, p.conduit)
		_, err := p.plugin.Open(t.Context(), pconnector.DestinationOpenRequest{})
		is.NoErr(err)
		go func() {
			p.ended <- p.plugin.Run(t.Context(), p)
			close(p.done)
		}()
		test(is, p)
	})
}

// write sends n records as one batch.
func (p *pipeline) write(n int) {
	var req pconnector.DestinationRunRequest
	for range n {
		req.Records = append(req.Records, opencdc.Record{Position: []byte(strconv.Itoa(p.written))})
		p.written++
	}
	p.requests <- req
	synctest.Wait()
}

// answers returns what has come since the last call, a nack as "position:error".
func (p *pipeline) answers() string {
	synctest.Wait()
	var all []string
	for len(p.acks) > 0 {
		ack := <-p.acks
		all = append(all, strings.TrimSuffix(string(ack.Position)+":"+ack.Error, ":"))
	}
	return strings.Join(all, " ")
}

func TestAcksComeFromTheLedgerAndNotFromWrite(t *testing.T) {
	withPipeline(t, func(is *is.I, p *pipeline) {
		p.write(3)
		p.Ledger.Settle(1, errors.New("bad \xff"))
		is.Equal(p.answers(), "")
		p.Ledger.Settle(0, nil)
		is.Equal(p.answers(), `0 1:bad \xff`)

		close(p.requests) // Conduit still listens
		synctest.Wait()
		p.Ledger.Settle(2, nil)
		is.Equal(p.answers(), "2")
		is.NoErr(<-p.ended)
	})
}

func TestFailedWriteEndsTheStream(t *testing.T) {
	withPipeline(t, func(is *is.I, p *pipeline) {
		p.failure = errors.New("no disk")
		p.write(1)
		is.True(strings.Contains((<-p.ended).Error(), "no disk"))
		is.Equal(p.answers(), "")
	})
}

func TestBrokenDestinationEndsTheStreamWithoutANack(t *testing.T) {
	withPipeline(t, func(is *is.I, p *pipeline) {
		p.write(3)
		p.Ledger.Settle(1, ErrBroken)
		p.Ledger.Settle(0, nil)
		is.True(errors.Is(<-p.ended, ErrBroken))
		is.Equal(p.answers(), "0")
	})
}

func TestStopTellsTheDestinationAndWaitsForEveryOutcome(t *testing.T) {
	withPipeline(t, func(is *is.I, p *pipeline) {
		p.write(1)
		stopped := make(chan error, 1)
		go func() {
			_, err := p.plugin.Stop(context.Background(), pconnector.DestinationStopRequest{LastPosition: []byte("0")})
			stopped <- err
		}()
		time.Sleep(time.Hour)
		is.Equal(p.conduit.State(), Stopping)
		is.Equal(len(stopped), 0)
		p.Ledger.Settle(0, ErrStopped)
		is.NoErr(<-stopped)
		is.Equal(p.answers(), "0:"+ErrStopped.Error())
	})
}

func TestNacksOfAShutdownWaitUntilNoMoreRecordsCome(t *testing.T) {
	withPipeline(t, func(is *is.I, p *pipeline) {
		p.write(1)
		p.write(1)
		p.conduit.update(func() { p.conduit.reach = lost })
		p.Ledger.Settle(0, nil)
		p.Ledger.FailAll(ErrStopped)
		is.Equal(p.answers(), "0")
		for range 5 {
			time.Sleep(idleTime / 2)
			p.write(1)
			p.Ledger.FailAll(ErrStopped)
			is.Equal(p.answers(), "")
		}
		is.NoErr(p.Ledger.WaitAtMost(context.Background(), 0)) // so Write is not held up
		time.Sleep(idleTime)
		is.Equal(strings.Count(p.answers(), ErrStopped.Error()), 6)
	})
}

func TestShutdownLeavesALoneBatchUnanswered(t *testing.T) {
	withPipeline(t, func(is *is.I, p *pipeline) {
		p.write(3)
		p.conduit.update(func() { p.conduit.reach = lost })
		p.Ledger.FailAll(ErrStopped)
		is.True(errors.Is(<-p.ended, ErrStopped))
		is.Equal(p.answers(), "")
	})
}

func TestBadRecordIsNackedInAShutdownToo(t *testing.T) {
	withPipeline(t, func(is *is.I, p *pipeline) {
		p.write(2)
		p.conduit.update(func() { p.conduit.reach = lost })
		p.Ledger.Settle(0, errors.New("bad"))
		p.Ledger.Settle(1, nil)
		time.Sleep(idleTime)
		is.Equal(p.answers(), "0:bad 1")
	})
}

// configured notes the settings that reach the SDK.
type configured struct {
	pconnector.DestinationPlugin
	settings config.Config
}

func (c *configured) Configure(_ context.Context, req pconnector.DestinationConfigureRequest) (pconnector.DestinationConfigureResponse, error) {
	c.settings = req.Config
	return pconnector.DestinationConfigureResponse{}, nil
}

func TestTheSDKNeverBatchesHoweverThatIsWritten(t *testing.T) {
	for _, settings := range []config.Config{
		{"sdk.batch.size": "100", "sdk.batch.delay": "1s"},
		{"sdk.batch.size": " 100", "sdk.batch.delay": "1s\n"},
		{"sdk.batch.size ": "100", " sdk.batch.delay": "1s"},
	} {
		is, inner := is.New(t), new(configured)
		_, err := (&destinationPlugin{DestinationPlugin: inner}).Configure(t.Context(), pconnector.DestinationConfigureRequest{Config: settings})
		is.NoErr(err)
		is.Equal(inner.settings, config.Config{})
	}
}
