package destination_test

import (
	"math"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/conduitio/conduit-commons/config"
	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func pushing(more ...string) config.Config {
	cfg := config.Config{"protocol": "push", "reply.urls": "", "reply.mode": "dial"}
	for pair := range slices.Chunk(more, 2) {
		cfg[pair[0]] = pair[1]
	}
	return cfg
}

func TestBusyIsTheShareOfTimeInWhichRecordsWait(t *testing.T) {
	for name, cfg := range map[string]config.Config{
		"full worker": pushing("routing", "roundRobin"), "maxInFlight": pushing("maxInFlight", "5"), "journal": pushing("journal.dir", t.TempDir()),
	} {
		t.Run(name, func(t *testing.T) {
			withStep(t, cfg, func(s *step) {
				is := is.New(s.t)
				busy := func(after time.Duration) float64 { s.after(after); return *s.status().Busy }
				s.addPuller("jobs", 10*time.Millisecond+1) // so that no look falls on the very moment of an ack
				is.Equal(busy(5*time.Second), 0.0)
				for _, rec := range updates(20) {
					s.write([]opencdc.Record{rec})
					s.after(100 * time.Millisecond)
				}
				is.Equal(busy(0), 0.0) // the worker keeps up
				s.write(updates(2000))
				// On a fake clock every fifth look falls on the socket's tick, which wakes a blocked send for an instant.
				is.True(busy(15*time.Second) >= 0.8)
				is.True(math.Abs(busy(10*time.Second)-0.45) < 0.1) // it has been done for five seconds
				is.Equal(busy(10*time.Second), 0.0)
				is.Equal(len(s.status().HotKeys), 0)
			})
		})
	}
}

func TestRecordsWithNoWorkerAreBusy(t *testing.T) {
	withStep(t, pushing("minPeers", "2"), func(s *step) {
		s.write(updates(1))
		s.after(time.Minute)
		is.New(s.t).Equal(*s.status().Busy, 1.0)
	})
}

func TestStatusNamesTheHotKey(t *testing.T) {
	for name, c := range map[string]struct {
		cfg  config.Config
		want observe.HotKey
	}{
		"own key":      {pushing(), observe.HotKey{Key: `{"sku":"Hot \u001b"}`, Collection: "jobs"}},
		"journal":      {pushing("journal.dir", t.TempDir()), observe.HotKey{Key: `{"sku":"Hot \u001b"}`, Collection: "jobs"}},
		"whole record": {pushing("format", "record"), observe.HotKey{Key: spcore.Printable(`{"sku":"hot\u001b"}`), Collection: "jobs"}},
		"routing.key":  {pushing("routing.key", "{{ .Key.sku | trunc 3 }}"), observe.HotKey{Key: "hot"}},
	} {
		t.Run(name, func(t *testing.T) {
			withStep(t, c.cfg, func(s *step) {
				for range 3 {
					s.addPuller("jobs", 10*time.Millisecond)
				}
				records := updates(4000)
				for i := range records {
					records[i].Key = opencdc.StructuredData{"sku": strconv.Itoa(i % 999)}
					if i%4 > 0 {
						records[i].Key = opencdc.StructuredData{"sku": "Hot \x1b"}
					}
				}
				s.write(records)
				s.after(15 * time.Second)
				is, hot := is.New(s.t), s.status().HotKeys
				is.True(len(hot) == 1 && hot[0].Share > 0.7)
				hot[0].Share = 0
				is.Equal(hot[0], c.want)
				is.Equal(s.log.Count("sku"), 0)
			})
		})
	}
}

func TestRecordsThatOnlyWaitForEarlierOnesAreNotBusy(t *testing.T) {
	withStep(t, pushing("routing.key", "{{ .Metadata.group }}"), func(s *step) {
		s.addPuller("jobs", time.Minute)
		s.addPuller("jobs", time.Minute)
		s.after(5 * time.Second)
		records := updates(3) // the last has the key of one and the group of the other, which are at different workers
		for i, names := range []string{"ax", "by", "ay"} {
			records[i].Key, records[i].Metadata["group"] = opencdc.RawData(names[:1]), names[1:]
		}
		s.write(records)
		s.after(20 * time.Second)
		status := s.status()
		is.New(s.t).True(*status.Busy == 0 && status.Peers[0].Sent+status.Peers[1].Sent == 2)
	})
}
