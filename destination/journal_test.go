package destination_test

import (
	"context"
	"testing"

	"github.com/conduitio/conduit-commons/config"
	sdk "github.com/conduitio/conduit-connector-sdk"
	"github.com/matryer/is"

	sp "github.com/conduitconnectorsp/conduit-connector-sp"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestBuiltinWithAJournalWaitsForNoWorker(t *testing.T) {
	is, ctx := is.New(t), kit.Context(t)
	settings := config.Config{"urls": "inproc://" + t.Name(), "journal.dir": t.TempDir(), "journal.sync": "500ms"}
	open := func() sdk.Destination {
		d := sp.Connector.NewDestination()
		is.NoErr(sdk.Util.ParseConfig(ctx, settings, d.Config(), sp.Connector.NewSpecification().DestinationParams))
		is.NoErr(d.Open(ctx))
		return d
	}
	d := open()
	is.Equal(<-write(ctx, d, 1, 2, 3), result{3, nil})
	is.NoErr(d.Teardown(ctx))

	pull, err := spcore.NewPullSocket(spcore.PullConfig{Acks: spcore.AcksRequired})
	is.NoErr(err)
	defer pull.Close()
	is.NoErr(pull.Listen(settings["urls"]))
	d = open()
	defer func() { is.NoErr(d.Teardown(context.Background())) }()
	for size := 1; size <= 3; size++ {
		data, err := pull.RecvContext(ctx)
		is.NoErr(err)
		is.Equal(len(data), size)
	}
}
