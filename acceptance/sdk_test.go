package acceptance

import (
	"context"
	"maps"
	"sync"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/config"
	"github.com/conduitio/conduit-commons/opencdc"
	sdk "github.com/conduitio/conduit-connector-sdk"
	"go.nanomsg.org/mangos/v3"
	mangospush "go.nanomsg.org/mangos/v3/protocol/push"
	"go.uber.org/goleak"

	sp "github.com/conduitconnectorsp/conduit-connector-sp"
	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// The SDK's suite expects a broker: it writes before a source exists, and reads
// after Write has returned. So each case has real sockets at the far ends. The
// driver sends every record once; what comes again, the socket or the journal sent.
type driver struct {
	sdk.ConfigurableAcceptanceTestDriver
	// newSender returns the far end of a source with the given settings.
	newSender func(t *testing.T, source config.Config) func(opencdc.Record)

	source, destination config.Config
	send                func(opencdc.Record)
	received            *harness.Sink
	farEnds             goleak.Option
}

func runSuite(t *testing.T, data sdk.GenerateDataType, newSender func(*testing.T, config.Config) func(opencdc.Record)) {
	d := &driver{newSender: newSender}
	d.Config = sdk.ConfigurableAcceptanceTestDriverConfig{
		Connector: sp.Connector, Context: context.Background(), GenerateDataType: data, ReadTimeout: 2 * time.Second,
	}
	sdk.AcceptanceTest(t, d)
}

func (d *driver) BeforeTest(t *testing.T) {
	d.source, d.destination = config.Config{"urls": harness.IPCURL(t)}, config.Config{"urls": harness.IPCURL(t), "acks": "required"}
	d.send, d.received = d.newSender(t, d.source), new(harness.Sink)

	pull := harness.ListenPull(t, d.destination["urls"], spcore.PullConfig{Acks: spcore.AcksRequired})
	var receiving sync.WaitGroup
	t.Cleanup(receiving.Wait)
	receiving.Go(func() {
		decoder := record.Decoder{Builtin: true}
		for m, err := pull.RecvMessage(t.Context()); err == nil; m, err = pull.RecvMessage(t.Context()) {
			d.received.Add(t.Context(), decoder.Decode(t.Context(), m.Header, m.Data))
			m.Receipt().Ack()
		}
	})
	d.farEnds = goleak.IgnoreCurrent()
}

func (d *driver) SourceConfig(*testing.T) config.Config      { return maps.Clone(d.source) }
func (d *driver) DestinationConfig(*testing.T) config.Config { return maps.Clone(d.destination) }

func (d *driver) GoleakOptions(*testing.T) []goleak.Option {
	return []goleak.Option{d.farEnds, goleak.IgnoreAnyFunction("go.nanomsg.org/mangos/v3/protocol/xpush.(*socket).sender")}
}

func (d *driver) WriteToSource(_ *testing.T, records []opencdc.Record) []opencdc.Record {
	for _, rec := range records {
		d.send(rec)
	}
	return records
}

func (d *driver) ReadFromDestination(t *testing.T, records []opencdc.Record) []opencdc.Record {
	return d.received.Await(t, len(records))
}

func TestSDKSuiteOnAnAcknowledgedLink(t *testing.T) {
	runSuite(t, sdk.GenerateMixedData, func(t *testing.T, source config.Config) func(opencdc.Record) {
		push := harness.DialPush(t, source["urls"], spcore.PushConfig{
			Acks: spcore.AcksRequired, SendQueueSize: 100, Options: spcore.Options{ReconnectMax: 20 * time.Millisecond},
		})
		var encoder record.Encoder
		return func(rec opencdc.Record) {
			header, data, err := encoder.Encode(t.Context(), rec)
			harness.Check(t, err)
			harness.Check(t, push.SendMessage(kit.Context(t), &spcore.Message{Header: header, Data: data}))
		}
	})
}

func TestSDKSuiteWithMangosAndTheJournal(t *testing.T) {
	runSuite(t, sdk.GenerateRawData, func(t *testing.T, source config.Config) func(opencdc.Record) {
		source["journal.dir"], source["format"] = t.TempDir(), "opencdc"
		push := harness.NewMangos(t, mangospush.NewSocket)
		harness.Check(t, push.DialOptions(source["urls"], map[string]any{mangos.OptionDialAsynch: true}))
		return func(rec opencdc.Record) { harness.Check(t, push.Send(rec.Bytes())) }
	})
}
