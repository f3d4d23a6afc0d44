package acceptance

import (
	"fmt"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// publishTo publishes messages once it has a link to url, and waits until they are written.
func publishTo(t *testing.T, url string, messages ...string) {
	t.Helper()
	pub, err := spcore.NewPubSocket(spcore.PubConfig{Wait: true})
	check(t, err)
	t.Cleanup(func() { abort(pub) })
	check(t, pub.Dial(url))
	for _, m := range messages {
		check(t, pub.SendContext(kit.Context(t), []byte(m)))
	}
	check(t, pub.Flush(kit.Context(t)))
}

func dialSub(t *testing.T, url string) *spcore.SubSocket {
	t.Helper()
	sub, err := spcore.NewSubSocket(spcore.SubConfig{RecvQueueSize: 1, Options: spcore.Options{SocketBufferSize: 32 << 10}})
	check(t, err)
	t.Cleanup(func() { abort(sub) })
	sub.Subscribe("")
	check(t, sub.Dial(url))
	return sub
}

func next(t *testing.T, sub *spcore.SubSocket) string {
	t.Helper()
	data, err := sub.RecvContext(kit.Context(t))
	check(t, err)
	return string(data)
}

func TestSourceCutsTheTopic(t *testing.T) {
	t.Parallel()
	for setting, delimiter := range map[string]string{" ": " ", "space": " ", "|": "|", `\0`: "\x00", "\x00": "\x00", "::": "::"} {
		is, url := is.New(t), ipcURL(t)
		w := startWorker(t, settings{"urls": url, "protocol": "sub", "topics": `temp, \xff`, "topic.delimiter": setting, "format": "json"}, pipeline{})
		publishTo(t, url, "other"+delimiter+"{}", "temp.room"+delimiter+`{"t": 21.5}`, "\xff"+delimiter+"{}", "temperature")
		records := w.await(t, 3)
		is.Equal(records[0].Payload.After, opencdc.StructuredData{"t": 21.5})
		is.Equal(records[0].Metadata["sp.topic"], "temp.room")
		is.Equal(records[0].Metadata["opencdc.collection"], "temp.room")
		is.Equal(records[1].Metadata["sp.topic"], `\xff`)
		is.Equal(payload(records[2]), "temperature")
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
		is, url := is.New(t), ipcURL(t)
		w := startWorker(t, settings{"urls": url, "protocol": "sub", "topics": c.topics, "topic.length": c.length}, pipeline{})
		publishTo(t, url, c.messages...)
		for i, rec := range w.await(t, len(c.want)) {
			want, fault := c.want[i], rec.Metadata["sp.error"]
			is.Equal([]string{rec.Metadata["sp.topic"], rec.Metadata["opencdc.collection"], payload(rec)}, []string{want.topic, want.topic, want.payload})
			is.True(strings.Contains(fault, want.fault) && (fault == "") == (want.fault == ""))
		}
	}
}

func TestTopicsInForceAreLoggedAtTheStart(t *testing.T) {
	t.Parallel()
	startWorker(t, settings{"urls": ipcURL(t), "protocol": "sub"}, pipeline{}).log.Await(t, "all messages", `x24`)
	startWorker(t, settings{"urls": ipcURL(t), "protocol": "sub", "topics": `\x24SYS, a\x1b`}, pipeline{}).log.Await(t, "subscribed", "$SYS", "x1b")
	startSender(t, settings{"urls": ipcURL(t), "protocol": "pub", "topic": "news"}).log.Await(t, "publishing", "news")
}

func TestSubscriberJournalSurvivesAKill(t *testing.T) {
	t.Parallel()
	url := ipcURL(t)
	s := settings{"urls": url, "protocol": "sub", "topic.delimiter": "|", "journal.dir": t.TempDir()}
	w := startWorker(t, s, holdAcks)
	publishTo(t, url, "a|0", "b|1")
	w.await(t, 2)
	w.Kill()
	records := startWorker(t, s, pipeline{}).await(t, 2)
	expectInOrder(t, records, 2)
	is.New(t).Equal(records[1].Metadata["sp.topic"], "b")
}

func TestDestinationPublishesUnderTheTopic(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), tcpURL(t)
	s := startSender(t, settings{
		"urls": url, "mode": "listen", "protocol": "pub", "minPeers": "2",
		"topic": `\x01{{ index .Metadata "opencdc.collection" }}`, "topic.delimiter": " ",
	})
	records := numbered(3)
	for i, collection := range []string{"users", "two words", "orders"} {
		records[i].Metadata = opencdc.Metadata{"opencdc.collection": collection}
	}
	first := dialSub(t, url)
	s.writeInBackground(t, records)
	s.log.Await(t, "waiting for a worker")
	for _, sub := range []*spcore.SubSocket{dialSub(t, url), first} {
		is.Equal(next(t, sub)+","+next(t, sub), "\x01users 0,\x01orders 2")
	}
	acks := s.acks(t, 3)
	is.Equal(acks[0].Error+acks[2].Error, "")
	is.True(strings.Contains(acks[1].Error, "holds topic.delimiter"))
}

func TestSlowSubscriberCostsNoRecord(t *testing.T) {
	t.Parallel()
	for _, maxInFlight := range []string{"1", "1000"} {
		is, url := is.New(t), tcpURL(t)
		s := startSender(t, settings{
			"urls": url, "mode": "listen", "protocol": "pub", "minPeers": "2",
			"sendTimeout": "3s", "socket.bufferSize": "32KiB", "maxInFlight": maxInFlight,
		})
		quick := dialSub(t, url)
		dialSub(t, url)
		var records []opencdc.Record
		for i := range 30 {
			records = append(records, rawRecord(fmt.Sprint(i), fmt.Appendf(nil, "%30000d", i)))
		}
		s.writeInBackground(t, records)
		for _, rec := range records {
			is.True(next(t, quick) == payload(rec))
		}
		s.expectAcked(t, records)
		s.log.Await(t, "slow subscriber disconnected")
	}
}

func TestNothingIsAckedWithoutASubscriber(t *testing.T) {
	t.Parallel()
	s := startSender(t, settings{"urls": tcpURL(t), "protocol": "pub", "sendTimeout": "50ms"})
	check(t, s.Write(numbered(1)...))
	is.New(t).True(strings.Contains(s.acks(t, 1)[0].Error, "within sendTimeout"))
}

func TestJournalKeepsRecordsForTheFirstSubscriber(t *testing.T) {
	t.Parallel()
	url := tcpURL(t)
	s := startSender(t, settings{"urls": url, "mode": "listen", "protocol": "pub", "topic": "news ", "journal.dir": t.TempDir()})
	records := numbered(2)
	check(t, s.Write(records...))
	s.expectAcked(t, records)
	sub := dialSub(t, url)
	is.New(t).Equal(next(t, sub)+","+next(t, sub), "news 0,news 1")
}
