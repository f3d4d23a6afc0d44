package compat

import (
	"fmt"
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

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
)

// version is a tree of sources, and the plugin that was built from it.
type version struct{ dir, binary string }

func today() version { return version{"../..", harness.Binary()} }

func (v version) String() string {
	if v == today() {
		return "today"
	}
	return filepath.Base(v.dir)
}

// has tells whether v knows a setting, and so the feature that came with it.
func (v version) has(t *testing.T, setting string) bool {
	return setting == "" || strings.Contains(harness.Run(t, "", nil, v.binary, "spec"), "- name: "+setting+"\n")
}

// releases returns those that "make compat" has built.
func releases(t *testing.T) (built []version) {
	for dir := range strings.FieldsSeq(os.Getenv("SP_TEST_RELEASES")) {
		dir = filepath.Join("../..", dir)
		built = append(built, version{dir, filepath.Join(dir, "conduit-connector-sp")})
	}
	if len(built) == 0 {
		t.Skip(`run by "make compat"`)
	}
	return built
}

func eachRelease(t *testing.T, test func(t *testing.T, release version)) {
	t.Parallel()
	for _, release := range releases(t) {
		t.Run(release.String(), func(t *testing.T) { test(t, release) })
	}
}

// needs names a setting that each end of a test must know, if any.
type needs struct{ from, to string }

// eachPairing runs a test from each release to today, and back. It also runs it
// within the release, which shows that the test asks only for what was released.
func eachPairing(t *testing.T, n needs, test func(t *testing.T, from, to version)) {
	t.Parallel()
	ran := 0
	for _, release := range releases(t) {
		for _, ends := range [][2]version{{release, release}, {release, today()}, {today(), release}} {
			if from, to := ends[0], ends[1]; from.has(t, n.from) && to.has(t, n.to) {
				ran++
				t.Run(fmt.Sprint(from, " to ", to), func(t *testing.T) { test(t, from, to) })
			}
		}
	}
	if ran < 3 {
		t.Errorf("no release has the settings %+v", n)
	}
}

func (v version) worker(t *testing.T, s harness.Settings, p harness.Pipeline) harness.Worker {
	t.Helper()
	p.Binary = v.binary
	return harness.StartWorker(t, s, p)
}

func (v version) sender(t *testing.T, s harness.Settings) harness.Sender {
	t.Helper()
	return harness.StartSenderOf(t, v.binary, s)
}

func TestCompatGoAPI(t *testing.T) {
	eachRelease(t, func(t *testing.T, release version) {
		apidiff, err := filepath.Abs(filepath.Join("../..", os.Getenv("SP_TEST_APIDIFF")))
		harness.Check(t, err)
		export := func(v version) string {
			file := filepath.Join(t.TempDir(), "api")
			// These are the binary's flags, so its compiled packages serve.
			harness.Run(t, v.dir, []string{"CGO_ENABLED=0", "GOFLAGS=-trimpath -buildvcs=false"}, apidiff, "-m", "-w", file, harness.Module)
			return file
		}
		if broken := harness.Run(t, "", nil, apidiff, "-m", "-incompatible", export(release), export(today())); broken != "" {
			t.Errorf("the Go API has changed incompatibly:\n%s", broken)
		}
	})
}

// variedRecords has every operation, raw and structured data, and data with a
// schema, which it enters in the sender's registry.
func variedRecords(t *testing.T, s harness.Sender) []opencdc.Record {
	records := harness.Numbered(1000)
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

func withSchema(t *testing.T, s harness.Sender, rec *opencdc.Record) {
	created, err := s.Registry.CreateSchema(t.Context(), pconnutils.CreateSchemaRequest{
		Subject: "rows", Type: schema.TypeAvro,
		Bytes: []byte(`{"type":"record","name":"row","fields":[{"name":"big","type":"long"}]}`),
	})
	harness.Check(t, err)
	data, err := created.Schema.Marshal(map[string]any{"big": int64(1<<62 + 1)})
	harness.Check(t, err)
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
