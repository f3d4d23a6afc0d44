package acceptance

import (
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/conduitio/conduit-commons/schema"
	"github.com/conduitio/conduit-connector-protocol/pconnutils"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// version is a tree of sources, and the plugin that was built from it.
type version struct{ dir, binary string }

func today() version { return version{"..", binary} }

// eachRelease runs a test for each release that "make compat" has built.
func eachRelease(t *testing.T, test func(t *testing.T, release version)) {
	dirs := strings.Fields(os.Getenv("SP_TEST_RELEASES"))
	if len(dirs) == 0 {
		t.Skip(`run by "make compat"`)
	}
	t.Parallel()
	for _, dir := range dirs {
		t.Run(filepath.Base(dir), func(t *testing.T) {
			dir := filepath.Join("..", dir)
			test(t, version{dir, filepath.Join(dir, "conduit-connector-sp")})
		})
	}
}

func (v version) worker(t *testing.T, s settings, p pipeline) worker {
	t.Helper()
	p.binary = v.binary
	return startWorker(t, s, p)
}

func (v version) sender(t *testing.T, s settings) sender {
	t.Helper()
	return startSenderOf(t, v.binary, s)
}

func TestCompatGoAPI(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		apidiff, err := filepath.Abs(filepath.Join("..", os.Getenv("SP_TEST_APIDIFF")))
		check(t, err)
		export := func(v version) string {
			file := filepath.Join(t.TempDir(), "api")
			// These are the binary's flags, so its compiled packages serve.
			run(t, v.dir, []string{"CGO_ENABLED=0", "GOFLAGS=-trimpath -buildvcs=false"}, apidiff, "-m", "-w", file, module)
			return file
		}
		if broken := run(t, "", nil, apidiff, "-m", "-incompatible", export(release), export(today())); broken != "" {
			t.Errorf("the Go API has changed incompatibly:\n%s", broken)
		}
	})
}

// variedRecords has every operation, raw and structured data, and data with a
// schema, which it enters in the sender's registry.
func variedRecords(t *testing.T, s sender) []opencdc.Record {
	records := numbered(1000)
	for i := range records {
		rec, row := &records[i], opencdc.StructuredData{"id": i, "note": "é\n", "none": nil, "list": []any{1.5, true}}
		rec.Metadata = opencdc.Metadata{opencdc.MetadataCollection: "rows", opencdc.MetadataReadAt: "1"}
		switch i % 5 {
		case 1:
			rec.Operation, rec.Key, rec.Payload.After = opencdc.OperationSnapshot, opencdc.RawData{0, 255}, row
		case 2:
			rec.Operation, rec.Key, rec.Payload.Before = opencdc.OperationUpdate, opencdc.StructuredData{"id": i}, row
		case 3:
			rec.Operation, rec.Key, rec.Payload = opencdc.OperationDelete, opencdc.RawData("k"), opencdc.Change{Before: row}
		case 4:
			withSchema(t, s, rec)
		}
	}
	return records
}

func withSchema(t *testing.T, s sender, rec *opencdc.Record) {
	created, err := s.Registry.CreateSchema(t.Context(), pconnutils.CreateSchemaRequest{
		Subject: "rows", Type: schema.TypeAvro,
		Bytes: []byte(`{"type":"record","name":"row","fields":[{"name":"big","type":"long"}]}`),
	})
	check(t, err)
	data, err := created.Schema.Marshal(map[string]any{"big": int64(1<<62 + 1)})
	check(t, err)
	rec.Payload.After = opencdc.RawData(data)
	rec.Metadata.SetPayloadSchemaSubject(created.Schema.Subject)
	rec.Metadata.SetPayloadSchemaVersion(created.Schema.Version)
}

// expectSameRecords allows got more metadata than want has, and other values for the keys that vary.
func expectSameRecords(t *testing.T, got, want []opencdc.Record, vary ...string) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("got %d records, want %d", len(got), len(want))
	}
	for i := range want {
		g, w := got[i].Clone(), want[i].Clone()
		maps.DeleteFunc(w.Metadata, func(key, _ string) bool { return slices.Contains(vary, key) })
		maps.DeleteFunc(g.Metadata, func(key, _ string) bool { _, wanted := w.Metadata[key]; return !wanted })
		if g.Position, w.Position = nil, nil; !reflect.DeepEqual(g, w) {
			t.Fatalf("record %d is\n%s\nwant\n%s", i, g.Bytes(), w.Bytes())
		}
	}
}

// Between a release and today, records arrive as they do within that release.
func TestCompatLinks(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		send := func(t *testing.T, from, to version, url, senderMode, workerMode string) []opencdc.Record {
			w := to.worker(t, settings{"urls": url, "mode": workerMode, "acks": "required"}, pipeline{})
			s := from.sender(t, settings{"urls": url, "mode": senderMode, "acks": "required"})
			records := variedRecords(t, s)
			s.writeInBackground(t, records)
			s.expectAcked(t, records)
			return w.await(t, len(records))
		}
		want := send(t, release, release, tcpURL(t), "dial", "listen")
		for name, ends := range map[string][2]version{"to today": {release, today()}, "from today": {today(), release}} {
			for _, modes := range [][2]string{{"dial", "listen"}, {"listen", "dial"}} {
				for scheme, url := range map[string]string{"tcp": tcpURL(t), "ipc": ipcURL(t), "ws": "ws://" + kit.FreeAddress(t) + "/sp"} {
					t.Run(name+"/"+modes[0]+"/"+scheme, func(t *testing.T) {
						t.Parallel()
						expectSameRecords(t, send(t, ends[0], ends[1], url, modes[0], modes[1]), want, "sp.peer")
					})
				}
			}
		}
	})
}

func TestCompatJournalAndPosition(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		const acked, plain = 123, 10
		is, url := is.New(t), tcpURL(t)
		s := settings{"urls": url, "journal.dir": t.TempDir(), "journal.confirm": "disk"}
		old, sender := release.worker(t, s, holdAcks), release.sender(t, settings{"urls": url})
		records := variedRecords(t, sender)[:300] // within the first window
		is.NoErr(sender.Write(records...))
		sender.expectAcked(t, records)
		sendNumbers(t, dialPush(t, url, spcore.PushConfig{}), 0, plain)
		written := old.await(t, len(records)+plain)
		old.Kill()

		// Conduit stored this position, and the plugin died before it heard of it.
		w := today().worker(t, s, pipeline{}.from(written[acked-1].Position))
		check(t, dialPush(t, url, spcore.PushConfig{}).SendTimeout([]byte("new"), kit.Patience))
		got := w.awaitUntil(t, func() bool { return w.counts["new"] > 0 })
		expectSameRecords(t, got[:len(got)-1], written[acked:], opencdc.MetadataReadAt)
		for i, rec := range written[acked:] {
			is.Equal(string(got[i].Position), string(rec.Position))
		}
	})
}

func TestCompatPositionWithoutJournal(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		var position opencdc.Position
		for _, v := range []version{release, today()} {
			url := tcpURL(t)
			w := v.worker(t, settings{"urls": url}, pipeline{}.from(position))
			sendNumbers(t, dialPush(t, url, spcore.PushConfig{}), 0, 1)
			position = w.await(t, 1)[0].Position
		}
	})
}
