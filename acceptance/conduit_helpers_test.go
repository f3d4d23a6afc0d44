//go:build unix

package acceptance

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/testconduit"
)

const v2Engine = "--preview.pipeline-arch-v2"

// conduit is a real Conduit with a directory that outlives its restarts.
type conduit struct {
	*testconduit.Conduit
	config testconduit.Config
	log    *kit.Log
}

// newConduit does not start it yet. Its pipeline's files go by relative names.
func newConduit(t *testing.T, pipeline string, args ...string) *conduit {
	t.Helper()
	if testconduit.Find() == "" {
		t.Skip("no Conduit in CONDUIT or on PATH")
	}
	c := &conduit{log: newLog(t)}
	c.config = testconduit.Config{Dir: kit.ShortDir(t), Pipeline: pipeline, Plugins: []string{shipped}, Args: args, Log: c.log}
	return c
}

func (c *conduit) start(t *testing.T) *conduit {
	t.Helper()
	var err error
	c.Conduit, err = testconduit.Start(c.config)
	check(t, err)
	t.Cleanup(c.KillAll)
	return c
}

func (c *conduit) stop(t *testing.T) {
	t.Helper()
	check(t, c.Stop(kit.Context(t)))
}

// errors counts the errors in the log. Conduit logs a graceful stop as one.
func (c *conduit) errors() int {
	return c.log.Count(`"level":"error"`) - c.log.Count(`"level":"error"`, `"error":"graceful shutdown"`)
}

func (c *conduit) withJobs(t *testing.T, text string) *conduit {
	check(t, os.WriteFile(filepath.Join(c.config.Dir, "jobs.txt"), []byte(text), 0o600))
	return c
}

func (c *conduit) file(name string) string {
	text, _ := os.ReadFile(filepath.Join(c.config.Dir, name))
	return string(text)
}

var (
	jobsFile    = testconduit.File("jobs.txt")
	resultsFile = testconduit.File("results.txt")
)

func slowResultsFile(perSecond int) testconduit.Connector {
	file := testconduit.File("results.txt")
	file.Settings["sdk.rate.perSecond"], file.Settings["sdk.rate.burst"] = strconv.Itoa(perSecond), strconv.Itoa(1+perSecond/50)
	return file
}

func producerPipeline(s settings, extra ...string) string {
	return testconduit.Pipeline(jobsFile, testconduit.SP(s), extra...)
}

func workerPipeline(s settings) string { return testconduit.Pipeline(testconduit.SP(s), resultsFile) }

// results gathers what Conduits have written to their resultsFile.
type results struct {
	sink
	tails []*testconduit.Tail
}

func resultsOf(conduits ...*conduit) *results {
	r := new(results)
	for _, c := range conduits {
		r.tails = append(r.tails, &testconduit.Tail{Path: filepath.Join(c.config.Dir, "results.txt")})
	}
	return r
}

// distinct reads what is new, and returns the number of different payloads.
func (r *results) distinct(t *testing.T) int {
	for _, tail := range r.tails {
		added, err := tail.Lines()
		check(t, err)
		for _, line := range added {
			var written struct {
				Metadata map[string]string
				Payload  struct{ After []byte }
			}
			check(t, json.Unmarshal(line, &written))
			rec := rawRecord("", written.Payload.After)
			rec.Metadata = written.Metadata
			r.add(t.Context(), rec)
		}
	}
	return len(r.counts)
}

func (r *results) reach(t *testing.T, n int) {
	t.Helper()
	kit.Eventually(t, strconv.Itoa(n)+" different records are written", func() bool { return r.distinct(t) >= n })
}
