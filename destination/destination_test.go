package destination_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/conduitio/conduit-commons/config"
	"github.com/conduitio/conduit-commons/opencdc"
	sdk "github.com/conduitio/conduit-connector-sdk"
	"github.com/matryer/is"

	sp "github.com/conduitconnectorsp/conduit-connector-sp"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// openBuiltin returns a destination without the plugin server, and its worker.
func openBuiltin(ctx context.Context, t *testing.T) (sdk.Destination, *spcore.PullSocket) {
	is, url := is.New(t), "inproc://"+t.Name()
	pull, err := spcore.NewPullSocket(spcore.PullConfig{Acks: spcore.AcksRequired, Options: spcore.Options{MaxMessageSize: 100}})
	is.NoErr(err)
	is.NoErr(pull.Listen(url))
	d := sp.Connector.NewDestination()
	is.NoErr(sdk.Util.ParseConfig(ctx, config.Config{"urls": url, "maxInFlight": "2"}, d.Config(), sp.Connector.NewSpecification().DestinationParams))
	is.NoErr(d.Open(ctx))
	t.Cleanup(func() {
		is.NoErr(d.Teardown(context.Background()))
		is.NoErr(pull.Close())
	})
	return d, pull
}

type result struct {
	n   int
	err error
}

// write writes a record of each size on another goroutine.
func write(ctx context.Context, d sdk.Destination, sizes ...int) chan result {
	var records []opencdc.Record
	for _, size := range sizes {
		records = append(records, opencdc.Record{Operation: opencdc.OperationCreate, Payload: opencdc.Change{After: make(opencdc.RawData, size)}})
	}
	done := make(chan result, 1)
	go func() {
		n, err := d.Write(ctx, records)
		done <- result{n, err}
	}()
	return done
}

func TestBuiltinWriteWaitsForEveryConfirmation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		d, pull := openBuiltin(t.Context(), t)
		done := write(t.Context(), d, 1, 1, 1, 1000, 1)
		for range 3 {
			m, err := pull.RecvMessage(t.Context())
			is.NoErr(err)
			synctest.Wait()
			is.Equal(len(done), 0)
			m.Receipt().Ack()
		}
		r := <-done
		is.Equal(r.n, 3)
		is.True(errors.Is(r.err, spcore.ErrTooLarge))
	})
}

func TestCanceledWriteAcksOnlyWhatIsConfirmed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		d, pull := openBuiltin(t.Context(), t)
		ctx, cancel := context.WithCancel(t.Context())
		done := write(ctx, d, 1, 1)
		_, err := pull.Recv()
		is.NoErr(err)
		synctest.Wait()
		cancel()
		is.Equal(<-done, result{1, context.Canceled})
	})
}

func TestEndOfOpensContextIsNotAStop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		ctx, cancel := context.WithCancel(t.Context())
		d, pull := openBuiltin(ctx, t)
		cancel()
		time.Sleep(time.Minute) // on the fake clock, and well past drainTimeout
		done := write(t.Context(), d, 1)
		_, err := pull.RecvTimeout(time.Minute)
		is.NoErr(err)
		is.Equal(<-done, result{1, nil})
	})
}
