//go:build unix

package conduit

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestConduitProcessesJSONFromPrograms(t *testing.T) {
	t.Parallel()
	const seen = `processors: [{id: set, plugin: field.set, settings: {field: .Payload.After.seen, value: "yes"}}]`
	cases := [][2]string{
		{"{\"t\":21.5}\x00", `{"seen":"yes","t":21.5}`},
		{`{"ts":1700000000123456789}`, `{"seen":"yes","ts":1700000000123456789}`},
		{`{"a":[{"id":-9007199254740993},null],"b":{"c":[],"d":0.5},"n":null}`, `{"a":[{"id":-9007199254740993},null],"b":{"c":[],"d":0.5},"n":null,"seen":"yes"}`},
		{`{"hash":18446744073709551615}`, `{"hash":"18446744073709551615","seen":"yes"}`},
		{`{"@timestamp":1700000000123456789}`, `{"@timestamp":"1700000000123456789","seen":"yes"}`},
	}
	for _, args := range [][]string{nil, {v2Engine}} {
		is, url := is.New(t), harness.TCPURL(t)
		worker := newConduit(t, conduit.Pipeline(conduit.SP(harness.Settings{"urls": url, "format": "json"}), resultsFile, seen), args...).start(t)
		push := harness.DialPush(t, url, spcore.PushConfig{Acks: spcore.AcksOff, SendQueueSize: len(cases)})
		for _, tc := range cases {
			is.NoErr(push.Send([]byte(tc[0])))
		}
		for i, line := range worker.awaitResults(t, len(cases)) {
			is.Equal(string(line.Payload.After), cases[i][1])
		}
	}
}

type resultLine struct {
	Metadata map[string]string
	Payload  struct{ After json.RawMessage }
}

func (c *realConduit) awaitResults(t *testing.T, n int) []resultLine {
	t.Helper()
	kit.Eventually(t, "all is written", func() bool {
		is.New(t).Equal(c.errors(), 0)
		return strings.Count(c.file("results.txt"), "\n") >= n
	})
	lines := make([]resultLine, n)
	results := json.NewDecoder(strings.NewReader(c.file("results.txt")))
	for i := range lines {
		harness.Check(t, results.Decode(&lines[i]))
	}
	return lines
}

func TestConduitTellsTwoSourcesApart(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	worker := newConduit(t, workerPipeline(harness.Settings{"urls": url})).start(t)
	producer := newConduit(t, producerPipeline(harness.Settings{"urls": url})+
		`  - {id: second, type: source, plugin: "builtin:file", settings: {path: more.txt}}`).withJobs(t, harness.Lines(0, 10))
	harness.Check(t, os.WriteFile(filepath.Join(producer.config.Dir, "more.txt"), []byte(harness.Lines(0, 10)), 0o600))
	producer.start(t)

	positions, origins := map[string]bool{}, map[[2]string]bool{}
	for _, line := range worker.awaitResults(t, 20) {
		position := line.Metadata["sp.origin.position"]
		positions[position], origins[[2]string{line.Metadata[opencdc.MetadataConduitSourceConnectorID], position}] = true, true
	}
	is.Equal(len(positions), 10)
	is.Equal(len(origins), 20)
}

func TestPostgresWithoutASchemaDrawsAWarning(t *testing.T) {
	is, url := is.New(t), harness.TCPURL(t)
	source := startPostgres(t).Create(t, "source", "CREATE TABLE things (id bigint PRIMARY KEY)")
	worker := newConduit(t, workerPipeline(harness.Settings{"urls": url})).start(t)
	reader := conduit.Connector{Plugin: "builtin:postgres", Settings: harness.Settings{"url": source.URL, "tables": "things", "logrepl.withAvroSchema": "false"}}
	sender := newConduit(t, conduit.Pipeline(reader, conduit.SP(harness.Settings{"urls": url}))).start(t)
	source.AwaitReplication(t, 1)
	source.Run(t, "INSERT INTO things SELECT generate_series(1800000000000000001, 1800000000000000100)")
	worker.awaitResults(t, 100)
	sender.stop(t)
	is.Equal(sender.log.Count(`"level":"warn"`, "sdk.schema.extract.key.enabled", `"collection":"things"`, `"field":".Key.id"`), 1)
}
