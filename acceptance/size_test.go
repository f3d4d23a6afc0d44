//go:build unix

package acceptance

import (
	"reflect"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	opencdcv1 "github.com/conduitio/conduit-commons/proto/opencdc/v1"
	"github.com/matryer/is"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// largest returns the record, of those that build makes of a length, that is just within Conduit's limit.
func largest(t *testing.T, build func(n int) opencdc.Record) opencdc.Record {
	var converted opencdcv1.Record
	check(t, build(pluginLimit).ToProto(&converted))
	excess := 1 + protowire.SizeBytes(proto.Size(&converted)) - pluginLimit
	return build(pluginLimit - excess)
}

func TestLargestRecordsOfConduitCrossALink(t *testing.T) {
	t.Parallel()
	for name, journal := range map[string]func() settings{
		"direct":    func() settings { return settings{} },
		"journaled": func() settings { return settings{"journal.dir": t.TempDir()} },
	} {
		t.Run(name, func(t *testing.T) {
			from, to := journal(), journal()
			from["urls"] = ipcURL(t)
			to["urls"] = from["urls"]
			w, s := startWorker(t, to, pipeline{}), startSender(t, from)
			structured := func(filler string) func(int) opencdc.Record {
				return func(n int) opencdc.Record {
					rec := rawRecord("1", nil)
					rec.Payload.After = opencdc.StructuredData{"s": strings.Repeat(filler, n/len(filler)) + strings.Repeat("x", n%len(filler))}
					return rec
				}
			}
			records := []opencdc.Record{
				largest(t, func(n int) opencdc.Record { return rawRecord("1", make([]byte, n)) }),
				largest(t, structured("\x01")),                         // six times as long in JSON
				largest(t, structured(strings.Repeat("x", 2000)+"\n")), // a little longer
				largest(t, func(n int) opencdc.Record { return s.avroText(t, strings.Repeat("x", n)) }),
				largest(t, func(n int) opencdc.Record {
					rec := rawRecord("1", []byte("after"))
					rec.Key, rec.Payload.Before = opencdc.RawData(make([]byte, pluginLimit/2+1000)), opencdc.RawData(make([]byte, n-pluginLimit/2))
					return rec
				}),
			}
			s.writeInBackground(t, records)
			s.expectAcked(t, records)
			for i, got := range w.await(t, len(records)) {
				if !reflect.DeepEqual(got.Key, records[i].Key) || !reflect.DeepEqual(got.Payload, records[i].Payload) || got.Metadata["sp.error"] != "" {
					t.Errorf("record %d has changed; sp.error is %q", i, got.Metadata["sp.error"])
				}
			}
		})
	}
}

func TestMaxMessageSizeHoldsForOthers(t *testing.T) {
	t.Parallel()
	is, url, large := is.New(t), ipcURL(t), make([]byte, betweenLimits)
	w := startWorker(t, settings{"urls": url}, pipeline{})

	is.NoErr(dialPush(t, url, spcore.PushConfig{}).SendTimeout(large, kit.Patience))
	w.log.Await(t, "message too large")

	program := dialPush(t, url, spcore.PushConfig{Acks: spcore.AcksRequired})
	is.True(strings.Contains(program.SendTimeout(large, kit.Patience).Error(), "accepts 4000000"))

	// As base64, this is beyond what the worker's Conduit would pass on.
	s := startSender(t, settings{"urls": url, "format": "record"})
	is.NoErr(s.Write(rawRecord("1", large)))
	is.True(strings.Contains(s.acks(t, 1)[0].Error, "raise the receiver's maxMessageSize"))

	s = startSender(t, settings{"urls": url})
	is.NoErr(s.Write(rawRecord("1", make([]byte, pluginLimit+1)), rawRecord("2", []byte("next"))))
	is.True(strings.Contains(s.acks(t, 2)[0].Error, "raise the receiver's maxMessageSize"))
	is.Equal(payload(w.await(t, 1)[0]), "next")

	url = ipcURL(t)
	startWorker(t, settings{"urls": url, "maxMessageSize": "4000000"}, pipeline{})
	s = startSender(t, settings{"urls": url})
	is.NoErr(s.Write(rawRecord("1", large)))
	is.True(strings.Contains(s.acks(t, 1)[0].Error, "accepts 4000000"))

	url = ipcURL(t)
	startWorker(t, settings{"urls": url, "maxMessageSize": "4MB"}, pipeline{}) // the published default
	s = startSender(t, settings{"urls": url})
	is.NoErr(s.Write(rawRecord("1", large)))
	is.Equal(s.acks(t, 1)[0].Error, "")
}
