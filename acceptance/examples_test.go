//go:build unix

package acceptance

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// examples starts example pipelines in real Conduit, on free ports in place of
// theirs. The demo runs those of producer-listens.
type examples map[string]string

var exampleAddress = regexp.MustCompile(`127\.0\.0\.1:\d+`)

func (e examples) url(t *testing.T, port string) string {
	if e[port] == "" {
		e[port] = kit.FreeAddress(t)
	}
	return "tcp://" + e[port]
}

func (e examples) start(t *testing.T, file, port string) *realConduit {
	text, err := os.ReadFile(filepath.Join("..", "examples", file))
	check(t, err)
	pipeline := exampleAddress.ReplaceAllStringFunc(strings.ReplaceAll(string(text), "${PORT}", port), func(address string) string {
		return strings.TrimPrefix(e.url(t, strings.TrimPrefix(address, "127.0.0.1:")), "tcp://")
	})
	return newConduit(t, pipeline).withJobs(t, strings.Repeat("job\n", 30)).start(t)
}

func awaitJobs(t *testing.T, text func() string, n int) {
	t.Helper()
	kit.Eventually(t, "the jobs have arrived", func() bool { return strings.Count(text(), "job") == n })
}

func (c *realConduit) results() string { return c.file("results.txt") }

func TestExampleWorkersListen(t *testing.T) {
	t.Parallel()
	e := examples{}
	producer := e.start(t, "workers-listen/producer.yaml", "")
	for _, worker := range []*realConduit{e.start(t, "workers-listen/worker.yaml", "5561"), e.start(t, "workers-listen/worker.yaml", "5562")} {
		awaitJobs(t, worker.results, 15)
	}
	is.New(t).Equal(strings.Count(run(t, producer.config.Dir, nil, binary, "status", "ipc://status.sock"), "acknowledged"), 2)
}

func TestExamplesWithNNG(t *testing.T) {
	t.Parallel()
	e := examples{}
	receive := e.start(t, "nng/receive.yaml", "")
	e.start(t, "nng/spread.yaml", "")
	var workers []*kit.Log
	for range 3 {
		workers = append(workers, catPeer("nngcat")(t, meeting{url: e.url(t, "5572")}, "pull", ""))
	}
	for _, worker := range workers {
		awaitJobs(t, worker.String, 10)
	}
	receive.log.Await(t, `"listening"`)
	run(t, "", nil, "nngcat", "--push", "--dial", e.url(t, "5571"), "--data", "job")
	awaitJobs(t, receive.results, 1)
}

func TestSurveyExamples(t *testing.T) {
	t.Parallel()
	e := examples{}
	poll := e.start(t, "survey/poll.yaml", "")
	catPeer("nngcat")(t, meeting{url: e.url(t, "5581")}, "respondent", "load 0.42")
	done := resultsOf(poll)
	done.reach(t, 1)
	is.New(t).Equal(payload(done.all()[0]), "load 0.42")

	broadcast := e.start(t, "survey/broadcast.yaml", "")
	for _, replica := range []*realConduit{e.start(t, "survey/replica.yaml", ""), e.start(t, "survey/replica.yaml", "")} {
		awaitJobs(t, replica.results, 30)
	}
	broadcast.stop(t)
	is.New(t).Equal(broadcast.errors(), 0)
}
