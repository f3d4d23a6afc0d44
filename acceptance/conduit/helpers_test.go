//go:build unix

package conduit

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

const v2Engine = "--preview.pipeline-arch-v2"

// realConduit is a Conduit with a directory that outlives its restarts.
type realConduit struct {
	*conduit.Conduit
	config conduit.Config
	log    *kit.Log
}

// newConduit does not start it yet. Its pipeline's files go by relative names.
func newConduit(t testing.TB, pipeline string, args ...string) *realConduit {
	t.Helper()
	harness.NeedConduit(t)
	c := &realConduit{log: harness.NewLog(t)}
	c.config = conduit.Config{Dir: kit.ShortDir(t), Pipeline: pipeline, Plugins: []string{harness.Shipped()}, Args: args, Log: c.log}
	return c
}

func (c *realConduit) start(t testing.TB) *realConduit {
	t.Helper()
	var err error
	c.Conduit, err = conduit.Start(c.config)
	harness.Check(t, err)
	t.Cleanup(c.KillAll)
	return c
}

func (c *realConduit) stop(t *testing.T) {
	t.Helper()
	harness.Check(t, c.Stop(kit.Context(t)))
}

// errors counts the errors in the log. Conduit logs a graceful stop as one.
func (c *realConduit) errors() int {
	return c.log.Count(`"level":"error"`) - c.log.Count(`"level":"error"`, `"error":"graceful shutdown"`)
}

func (c *realConduit) withJobs(t *testing.T, text string) *realConduit {
	harness.Check(t, os.WriteFile(filepath.Join(c.config.Dir, "jobs.txt"), []byte(text), 0o600))
	return c
}

func (c *realConduit) file(name string) string {
	text, _ := os.ReadFile(filepath.Join(c.config.Dir, name))
	return string(text)
}

var (
	jobsFile    = conduit.File("jobs.txt")
	resultsFile = conduit.File("results.txt")
)

func slowResultsFile(perSecond int) conduit.Connector {
	file := conduit.File("results.txt")
	file.Settings["sdk.rate.perSecond"], file.Settings["sdk.rate.burst"] = strconv.Itoa(perSecond), strconv.Itoa(1+perSecond/50)
	return file
}

func producerPipeline(s harness.Settings, extra ...string) string {
	return conduit.Pipeline(jobsFile, conduit.SP(s), extra...)
}

func workerPipeline(s harness.Settings) string { return conduit.Pipeline(conduit.SP(s), resultsFile) }

// results gathers what Conduits have written to their resultsFile.
type results struct {
	harness.Sink
	tails []*conduit.Tail
}

func resultsOf(conduits ...*realConduit) *results {
	r := new(results)
	for _, c := range conduits {
		r.tails = append(r.tails, &conduit.Tail{Path: filepath.Join(c.config.Dir, "results.txt")})
	}
	return r
}

// distinct reads what is new, and returns the number of different payloads.
func (r *results) distinct(t *testing.T) int {
	for _, tail := range r.tails {
		added, err := tail.Lines()
		harness.Check(t, err)
		for _, line := range added {
			var written struct {
				Metadata map[string]string
				Payload  struct{ After []byte }
			}
			harness.Check(t, json.Unmarshal(line, &written))
			rec := harness.RawRecord("", written.Payload.After)
			rec.Metadata = written.Metadata
			r.Add(t.Context(), rec)
		}
	}
	return r.Distinct()
}

func (r *results) reach(t *testing.T, n int) {
	t.Helper()
	kit.Eventually(t, strconv.Itoa(n)+" different records are written", func() bool { return r.distinct(t) >= n })
}
