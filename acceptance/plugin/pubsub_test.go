package plugin

import (
	"fmt"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// publishTo publishes messages once it has a link to url, and waits until they are written.
func publishTo(t *testing.T, url string, messages ...string) {
	t.Helper()
	pub, err := spcore.NewPubSocket(spcore.PubConfig{Wait: true})
	harness.Check(t, err)
	t.Cleanup(func() { harness.Abort(pub) })
	harness.Check(t, pub.Dial(url))
	for _, m := range messages {
		harness.Check(t, pub.SendContext(kit.Context(t), []byte(m)))
	}
	harness.Check(t, pub.Flush(kit.Context(t)))
}

func dialSub(t *testing.T, url string) *spcore.SubSocket {
	t.Helper()
	sub, err := spcore.NewSubSocket(spcore.SubConfig{RecvQueueSize: 1, Options: spcore.Options{SocketBufferSize: 32 << 10}})
	harness.Check(t, err)
	t.Cleanup(func() { harness.Abort(sub) })
	sub.Subscribe("")
	harness.Check(t, sub.Dial(url))
	return sub
}

func TestSourceCutsTheTopic(t *testing.T) {
	t.Parallel()
	for setting, delimiter := range map[string]string{" ": " ", "space": " ", "|": "|", `\0`: "\x00", "\x00": "\x00", "::": "::"} {
		is, url := is.New(t), harness.IPCURL(t)
		w := harness.StartWorker(t, harness.Settings{"urls": url, "protocol": "sub", "topics": `temp, \xff`, "topic.delimiter": setting, "format": "json"}, harness.Pipeline{})
		publishTo(t, url, "other"+delimiter+"{}", "temp.room"+delimiter+`{"t": 21.5}`, "\xff"+delimiter+"{}", "temperature")
		records := w.Await(t, 3)
		is.Equal(records[0].Payload.After, opencdc.StructuredData{"t": 21.5})
		is.Equal(records[0].Metadata["sp.topic"], "temp.room")
		is.Equal(records[0].Metadata["opencdc.collection"], "temp.room")
		is.Equal(records[1].Metadata["sp.topic"], `\xff`)
		is.Equal(harness.Payload(records[2]), "temperature")
		is.True(strings.Contains(records[2].Metadata["sp.error"], "topic.delimiter"))
		is.NoErr(w.Stop(kit.Context(t)))
	}
}

func TestSourceCutsATopicThatNoDelimiterEnds(t *testing.T) {
	t.Parallel()
	type outcome struct{ topic, payload, fault string }
	for _, c := range []struct {
		length, topics string
		messages       []string
		want           []outcome
	}{
		{
			"8", "",
			[]string{"temp\x00\x00\x00\x00\x00data ", "a b     1", "8 bytes!", "\x00\x01\x00\x00\x00\x00\x00\x002", "short"},
			[]outcome{{"temp", "\x00data ", ""}, {"a b", "1", ""}, {"8 bytes!", "", ""}, {`\x00\x01`, "2", ""}, {"", "short", "topic.length"}},
		},
		{
			"prefix", `temp, temperature, \x24SYS\x20`,
			[]string{"other1", "temperature21", "temp22", "temperatur", "$SYS up"},
			[]outcome{{"temperature", "21", ""}, {"temp", "22", ""}, {"temp", "eratur", ""}, {"$SYS ", "up", ""}},
		},
	} {
		is, url := is.New(t), harness.IPCURL(t)
		w := harness.StartWorker(t, harness.Settings{"urls": url, "protocol": "sub", "topics": c.topics, "topic.length": c.length}, harness.Pipeline{})
		publishTo(t, url, c.messages...)
		for i, rec := range w.Await(t, len(c.want)) {
			want, fault := c.want[i], rec.Metadata["sp.error"]
			is.Equal([]string{rec.Metadata["sp.topic"], rec.Metadata["opencdc.collection"], harness.Payload(rec)}, []string{want.topic, want.topic, want.payload})
			is.True(strings.Contains(fault, want.fault) && (fault == "") == (want.fault == ""))
		}
	}
}

func TestTopicsInForceAreLoggedAtTheStart(t *testing.T) {
	t.Parallel()
	harness.StartWorker(t, harness.Settings{"urls": harness.IPCURL(t), "protocol": "sub"}, harness.Pipeline{}).Log.Await(t, "all messages", `x24`)
	harness.StartWorker(t, harness.Settings{"urls": harness.IPCURL(t), "protocol": "sub", "topics": `\x24SYS, a\x1b`}, harness.Pipeline{}).Log.Await(t, "subscribed", "$SYS", "x1b")
	harness.StartSender(t, harness.Settings{"urls": harness.IPCURL(t), "protocol": "pub", "topic": "news"}).Log.Await(t, "publishing", "news")
}

func TestSubscriberJournalSurvivesAKill(t *testing.T) {
	t.Parallel()
	url := harness.IPCURL(t)
	s := harness.Settings{"urls": url, "protocol": "sub", "topic.delimiter": "|", "journal.dir": t.TempDir()}
	w := harness.StartWorker(t, s, harness.HoldAcks)
	publishTo(t, url, "a|0", "b|1")
	w.Await(t, 2)
	w.Kill()
	records := harness.StartWorker(t, s, harness.Pipeline{}).Await(t, 2)
	harness.ExpectInOrder(t, records, 2)
	is.New(t).Equal(records[1].Metadata["sp.topic"], "b")
}

func TestDestinationPublishesUnderTheTopic(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	s := harness.StartSender(t, harness.Settings{
		"urls": url, "mode": "listen", "protocol": "pub", "minPeers": "2",
		"topic": `\x01{{ index .Metadata "opencdc.collection" }}`, "topic.delimiter": " ",
	})
	records := harness.Numbered(3)
	for i, collection := range []string{"users", "two words", "orders"} {
		records[i].Metadata = opencdc.Metadata{"opencdc.collection": collection}
	}
	first := dialSub(t, url)
	s.WriteInBackground(t, records)
	s.Log.Await(t, "waiting for a worker")
	for _, sub := range []*spcore.SubSocket{dialSub(t, url), first} {
		is.Equal(harness.Next(t, sub)+","+harness.Next(t, sub), "\x01users 0,\x01orders 2")
	}
	acks := s.AwaitAcks(t, 3)
	is.Equal(acks[0].Error+acks[2].Error, "")
	is.True(strings.Contains(acks[1].Error, "holds topic.delimiter"))
}

func TestSlowSubscriberCostsNoRecord(t *testing.T) {
	t.Parallel()
	for _, maxInFlight := range []string{"1", "1000"} {
		is, url := is.New(t), harness.TCPURL(t)
		s := harness.StartSender(t, harness.Settings{
			"urls": url, "mode": "listen", "protocol": "pub", "minPeers": "2",
			"sendTimeout": "3s", "socket.bufferSize": "32KiB", "maxInFlight": maxInFlight,
		})
		quick := dialSub(t, url)
		dialSub(t, url)
		var records []opencdc.Record
		for i := range 30 {
			records = append(records, harness.RawRecord(fmt.Sprint(i), fmt.Appendf(nil, "%30000d", i)))
		}
		s.WriteInBackground(t, records)
		for _, rec := range records {
			is.True(harness.Next(t, quick) == harness.Payload(rec))
		}
		s.ExpectAcked(t, records)
		s.Log.Await(t, "slow subscriber disconnected")
	}
}

func TestNothingIsAckedWithoutASubscriber(t *testing.T) {
	t.Parallel()
	s := harness.StartSender(t, harness.Settings{"urls": harness.TCPURL(t), "protocol": "pub", "sendTimeout": "50ms"})
	harness.Check(t, s.Write(harness.Numbered(1)...))
	is.New(t).True(strings.Contains(s.AwaitAcks(t, 1)[0].Error, "within sendTimeout"))
}

func TestJournalKeepsRecordsForTheFirstSubscriber(t *testing.T) {
	t.Parallel()
	url := harness.TCPURL(t)
	s := harness.StartSender(t, harness.Settings{"urls": url, "mode": "listen", "protocol": "pub", "topic": "news ", "journal.dir": t.TempDir()})
	records := harness.Numbered(2)
	harness.Check(t, s.Write(records...))
	s.ExpectAcked(t, records)
	sub := dialSub(t, url)
	is.New(t).Equal(harness.Next(t, sub)+","+harness.Next(t, sub), "news 0,news 1")
}
