package split

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/constraint"

	"github.com/conduitio/yaml/v3"
	"github.com/matryer/is"
	"golang.org/x/text/encoding/unicode"
)

const shop = `# The file's comment.
version: "2.2"
pipelines:
  - id: shop
    connectors:
      # The copy's comment.
      - id: copy
        type: destination
        plugin: builtin:postgres
        settings:
          url: ${TARGET_URL} # A line's comment.
          sdk.record.format: &format opencdc/json
      - id: changes
        type: source
        plugin: postgres@v0.14.0
        settings: {url: '${SOURCE_URL}', tables: "a, b", note: *format}
        processors: [{id: early, plugin: custom.javascript}]
    processors:
      - {id: mark, plugin: field.set, settings: {field: .Metadata.seen, value: x}}
  - id: other
    description: >
      Folded
        text.
    connectors: [{id: in, type: source, plugin: generator, name: *format}, {id: out, type: destination, plugin: log}]
`

type declared struct {
	ID, Plugin, Description string
	Settings                map[string]string
	Connectors, Processors  []declared
	Queue                   *declared `yaml:"dead-letter-queue"`
}

// read returns the pipelines in a file. Like Conduit, it expands each scalar whenever it comes to it.
func read(t *testing.T, text []byte) (all []declared) {
	t.Helper()
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	decoder.WithHook(func(_ []string, n *yaml.Node) {
		if n.Kind == yaml.ScalarNode && n.Tag == "!!str" {
			n.SetString(os.Expand(n.Value, func(name string) string { return map[string]string{"TARGET_URL": "pa$word"}[name] }))
		}
	})
	for {
		var document struct{ Pipelines []declared }
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return all
		}
		is.New(t).NoErr(err)
		all = append(all, document.Pipelines...)
	}
}

func mustSplit(t *testing.T, text string, o Options) *Result {
	t.Helper()
	r, err := Split([]byte(text), o)
	is.New(t).NoErr(err)
	return r
}

func TestOneFileHasTheSenderItsWorkersAndAllElse(t *testing.T) {
	t.Setenv("TARGET_URL", "secret")
	is, r := is.New(t), mustSplit(t, shop, Options{Workers: 16})
	was, got := read(t, []byte(shop)), read(t, r.Sender)
	is.Equal(len(got), 18)
	is.Equal(got[17], was[1])

	sender, link := got[0], got[0].Connectors[1].Settings
	is.Equal([]any{sender.ID, sender.Connectors[0], len(sender.Processors)}, []any{"shop", was[0].Connectors[1], 0})
	is.Equal([]string{link["routing.catalog"], link["journal.dir"], link["status.url"]}, []string{"pa$word", r.JournalDir, r.StatusURL})
	for i, worker := range got[1:17] {
		is.Equal(worker.ID, fmt.Sprint("shop-worker-", i+1))
		is.Equal([]any{worker.Connectors[1], worker.Processors}, []any{was[0].Connectors[0], was[0].Processors})
		is.Equal([]string{worker.Connectors[0].Settings["urls"], worker.Queue.Settings["protocol"]}, []string{link["urls"], "nack"})
	}
	for _, kept := range []string{"# The file's comment.", "# The copy's comment.", "# A line's comment.", "&format", "*format"} {
		is.True(strings.Contains(string(r.Sender), kept))
	}
	is.True(!strings.Contains(string(r.Sender), "secret") && bytes.Count(r.Sender, []byte("\n")) < 80)
}

func TestTwoFilesStandEachByItself(t *testing.T) {
	is, r := is.New(t), mustSplit(t, shop, Options{URL: "tcp://db1:5555"})
	was, senders, workers := read(t, []byte(shop)), read(t, r.Sender), read(t, r.Worker)
	is.Equal([]int{len(senders), len(workers)}, []int{2, 1})
	is.Equal([]declared{senders[0].Connectors[0], senders[1], workers[0].Connectors[1]}, []declared{was[0].Connectors[1], was[1], was[0].Connectors[0]})
}

func TestFilesAsPeopleSaveThemGiveTheSamePipelines(t *testing.T) {
	var tree any
	is.New(t).NoErr(yaml.Unmarshal([]byte(shop), &tree))
	asJSON, _ := json.MarshalIndent(tree, "", "\t")
	crlf := strings.ReplaceAll(shop, "\n", "\r\n")
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf)
	want := read(t, mustSplit(t, shop, Options{Workers: 2}).Sender)
	for name, text := range map[string]string{
		"Windows": "\uFEFF" + crlf, "UTF-16": utf16, "JSON": string(asJSON), "no last line end": strings.TrimSpace(shop),
		"documents":       "---\n# Nothing.\n---\n" + strings.Replace(shop, "  - id: other", "...\n---\npipelines:\n  - id: other", 1) + "---\n",
		"comment in flow": strings.Replace(shop, "tables: \"a, b\",", "tables: \"a, b\", # Both.\n          ", 1),
		"merged":          strings.Replace(strings.Replace(shop, "pipelines:\n  - id: shop", "base: &base", 1), "  - id: other", "pipelines:\n  - {<<: *base, id: shop}\n  - id: other", 1),
	} {
		t.Run(name, func(t *testing.T) {
			is.New(t).Equal(fmt.Sprint(flat(read(t, mustSplit(t, text, Options{Workers: 2}).Sender))), fmt.Sprint(flat(want)))
		})
	}
}

// flat leaves no difference between an empty list and none, and no pointer.
func flat(all []declared) (parts []any) {
	for _, d := range all {
		parts = append(parts, d.ID, d.Plugin, d.Description, d.Settings, flat(d.Connectors), flat(d.Processors), d.Queue != nil)
	}
	return parts
}

func pipelineWith(source, destination, more string) string {
	return fmt.Sprintf("pipelines:\n- id: p\n  connectors:\n  - {id: in, type: source, %s}\n  - {id: out, type: destination, %s}\n%s", source, destination, more)
}

func TestWhatCannotBeSplitSaysWhy(t *testing.T) {
	split := string(mustSplit(t, pipelineWith("plugin: kafka", "plugin: log", ""), Options{Workers: 2}).Sender)
	for text, cause := range map[string]string{
		"":                     "the file is empty",
		"a: b":                 "no list of pipelines",
		"pipelines: [":         "line 1",
		"pipelines: &a [*a]":   "contains itself",
		"pipelines: {p: {}}":   "version 1",
		"pipelines: [{id: p}]": "needs a source and a destination",
		"pipelines: [5]":       "no id",
		split:                  "a sender already",
		pipelineWith("plugin: sp", "plugin: log", "  dead-letter-queue: {plugin: sp}"):                                              "a worker already",
		pipelineWith("plugin: kafka", "plugin: log", "- {id: q, name: p-worker-1}\n"):                                               `the ID and name "p-worker-1"`,
		pipelineWith("plugin: kafka", "name: x", ""):                                                                                "the connector at line 5",
		pipelineWith("plugin: kafka", "plugin: 'builtin:file@v1'", ""):                                                              `"out" writes one file`,
		pipelineWith("plugin: kafka", "plugin: log", "- {id: p-worker-2}\n"):                                                        `the ID and name "p-worker-2"`,
		pipelineWith("plugin: kafka", "plugin: postgres", "  - {id: b, type: destination, plugin: postgres, settings: {url: b}}\n"): "two Postgres databases",
	} {
		if _, err := Split([]byte(text), Options{Workers: 2}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want %q", text, err, cause)
		}
	}
	_, err := Split([]byte(shop), Options{Pipeline: "shpo"})
	is.New(t).True(strings.Contains(err.Error(), `did you mean "shop"`))
}

func TestNotesSayWhatChanges(t *testing.T) {
	const pg = "plugin: postgres, settings: {tables: a}"
	processor := func(p string) string { return "  processors: [{id: x, " + p + "}]\n" }
	for _, c := range []struct {
		text, note string
		noted      bool
	}{
		{shop, "--pipeline", true},
		{shop, "processor", false},
		{pipelineWith(pg, pg, "  dead-letter-queue: {plugin: file}\n"), "no longer goes there", true},
		{pipelineWith(pg, pg, processor("plugin: field.set, settings: {field: .Key.id}")), "could change the key", true},
		{pipelineWith(pg, pg, processor("type: field.exclude, settings: {fields: '.Payload.After.a, .Metadata[\"opencdc.collection\"]'}")), "could change the key", true},
		{pipelineWith(pg, "plugin: log, processors: [{id: x, plugin: custom.javascript}]", ""), "could change the key", true},
		{pipelineWith(pg, pg, processor("plugin: webhook.http")), "unique index", true},
		{pipelineWith(pg, "plugin: log", processor("plugin: webhook.http")), "processor", false},
		{pipelineWith("plugin: file", "plugin: postgres, settings: {table: t}", ""), "same as", true},
		{pipelineWith(pg, "plugin: postgres, settings: {table: t}", ""), "same as", false},
		{pipelineWith("plugin: postgres, settings: {logrepl.withAvroSchema: false}", pg, ""), "rounds integers", true},
		{pipelineWith(pg, "plugin: log, settings: {sdk.batch.size: 9}", ""), "sdk.batch.delay", true},
	} {
		if notes := strings.Join(mustSplit(t, c.text, Options{Workers: 2}).Notes, "\n"); strings.Contains(notes, c.note) != c.noted {
			t.Errorf("%s\nshould have %q: %t\n%s", c.text, c.note, c.noted, notes)
		}
	}
}

func TestAFixedTableIsNamedToTheSender(t *testing.T) {
	r := mustSplit(t, pipelineWith("plugin: postgres, settings: {tables: 'a, All'}", "plugin: postgres, settings: {table: All}", ""), Options{Workers: 1})
	lines := read(t, r.Sender)[0].Connectors[1].Settings["routing.constraints"]
	_, err := constraint.Parse(lines)
	is.New(t).Equal([]any{lines, err}, []any{`"a": same as "All"`, nil})
}

func TestACommentMayEndAnyLine(t *testing.T) {
	first, _, _ := strings.Cut(shop, "  - id: other")
	lines := strings.Split(first, "\n")
	for i := range lines {
		commented := slices.Clone(lines)
		commented[i] += " # Mine."
		is.New(t).True(bytes.Contains(mustSplit(t, strings.Join(commented, "\n"), Options{Workers: 2}).Sender, []byte("# Mine.")))
	}
}

func TestALongIDLeavesRoomForTheWorkers(t *testing.T) {
	r := mustSplit(t, strings.Replace(shop, "id: shop", "id: "+strings.Repeat("x", 128), 1), Options{Workers: 1})
	all := read(t, r.Sender)
	is.New(t).True(len(all[0].ID) == 128 && len(all[1].ID) < 128 && len(r.StatusURL) < 100)
}
