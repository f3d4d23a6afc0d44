//go:build unix

package plugin

import (
	"reflect"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	opencdcv1 "github.com/conduitio/conduit-commons/proto/opencdc/v1"
	"github.com/matryer/is"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// largest returns the record, of those that build makes of a length, that is just within Conduit's limit.
func largest(t *testing.T, build func(n int) opencdc.Record) opencdc.Record {
	var converted opencdcv1.Record
	harness.Check(t, build(harness.PluginLimit).ToProto(&converted))
	excess := 1 + protowire.SizeBytes(proto.Size(&converted)) - harness.PluginLimit
	return build(harness.PluginLimit - excess)
}

func TestLargestRecordsOfConduitCrossALink(t *testing.T) {
	t.Parallel()
	for name, journal := range map[string]func() harness.Settings{
		"direct":    func() harness.Settings { return harness.Settings{} },
		"journaled": func() harness.Settings { return harness.Settings{"journal.dir": t.TempDir()} },
	} {
		t.Run(name, func(t *testing.T) {
			from, to := journal(), journal()
			from["urls"] = harness.IPCURL(t)
			to["urls"] = from["urls"]
			w, s := harness.StartWorker(t, to, harness.Pipeline{}), harness.StartSender(t, from)
			structured := func(filler string) func(int) opencdc.Record {
				return func(n int) opencdc.Record {
					rec := harness.RawRecord("1", nil)
					rec.Payload.After = opencdc.StructuredData{"s": strings.Repeat(filler, n/len(filler)) + strings.Repeat("x", n%len(filler))}
					return rec
				}
			}
			records := []opencdc.Record{
				largest(t, func(n int) opencdc.Record { return harness.RawRecord("1", make([]byte, n)) }),
				largest(t, structured("\x01")),                         // six times as long in JSON
				largest(t, structured(strings.Repeat("x", 2000)+"\n")), // a little longer
				largest(t, func(n int) opencdc.Record { return s.AvroText(t, strings.Repeat("x", n)) }),
				largest(t, func(n int) opencdc.Record {
					rec := harness.RawRecord("1", []byte("after"))
					rec.Key, rec.Payload.Before = opencdc.RawData(make([]byte, harness.PluginLimit/2+1000)), opencdc.RawData(make([]byte, n-harness.PluginLimit/2))
					return rec
				}),
			}
			s.WriteInBackground(t, records)
			s.ExpectAcked(t, records)
			for i, got := range w.Await(t, len(records)) {
				if !reflect.DeepEqual(got.Key, records[i].Key) || !reflect.DeepEqual(got.Payload, records[i].Payload) || got.Metadata["sp.error"] != "" {
					t.Errorf("record %d has changed; sp.error is %q", i, got.Metadata["sp.error"])
				}
			}
		})
	}
}

func TestMaxMessageSizeHoldsForOthers(t *testing.T) {
	t.Parallel()
	is, url, large := is.New(t), harness.IPCURL(t), make([]byte, harness.BetweenLimits)
	w := harness.StartWorker(t, harness.Settings{"urls": url}, harness.Pipeline{})

	is.NoErr(harness.DialPush(t, url, spcore.PushConfig{}).SendTimeout(large, kit.Timeout))
	w.Log.Await(t, "message too large")

	program := harness.DialPush(t, url, spcore.PushConfig{Acks: spcore.AcksRequired})
	is.True(strings.Contains(program.SendTimeout(large, kit.Timeout).Error(), "accepts 4000000"))

	// As base64, this is beyond what the worker's Conduit would pass on.
	s := harness.StartSender(t, harness.Settings{"urls": url, "format": "record"})
	is.NoErr(s.Write(harness.RawRecord("1", large)))
	is.True(strings.Contains(s.AwaitAcks(t, 1)[0].Error, "raise the receiver's maxMessageSize"))

	s = harness.StartSender(t, harness.Settings{"urls": url})
	is.NoErr(s.Write(harness.RawRecord("1", make([]byte, harness.PluginLimit+1)), harness.RawRecord("2", []byte("next"))))
	is.True(strings.Contains(s.AwaitAcks(t, 2)[0].Error, "raise the receiver's maxMessageSize"))
	is.Equal(harness.Payload(w.Await(t, 1)[0]), "next")

	url = harness.IPCURL(t)
	harness.StartWorker(t, harness.Settings{"urls": url, "maxMessageSize": "4000000"}, harness.Pipeline{})
	s = harness.StartSender(t, harness.Settings{"urls": url})
	is.NoErr(s.Write(harness.RawRecord("1", large)))
	is.True(strings.Contains(s.AwaitAcks(t, 1)[0].Error, "accepts 4000000"))

	url = harness.IPCURL(t)
	harness.StartWorker(t, harness.Settings{"urls": url, "maxMessageSize": "4MB"}, harness.Pipeline{}) // the published default
	s = harness.StartSender(t, harness.Settings{"urls": url})
	is.NoErr(s.Write(harness.RawRecord("1", large)))
	is.Equal(s.AwaitAcks(t, 1)[0].Error, "")
}
