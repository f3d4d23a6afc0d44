package interop

import (
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// compileC builds a program that needs the library with this header, and returns its path.
func compileC(t *testing.T, source, header string, flags ...string) string {
	t.Helper()
	if exec.Command("cc", "-fsyntax-only", "-include", header, "-xc", "/dev/null").Run() != nil {
		kit.Missing(t, "cc with "+header)
	}
	program := filepath.Join(t.TempDir(), "program")
	if out, err := exec.Command("cc", slices.Concat([]string{"-Wall", "-Werror", "-o", program, source}, flags)...).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return program
}

func TestKilledStockWorkerCostsNoRecord(t *testing.T) {
	t.Parallel()
	program, url := compileC(t, "../../examples/reqrep/worker.c", "nng/nng.h", "-lnng"), harness.TCPURL(t)
	s := harness.StartSender(t, harness.Settings{"urls": url, "mode": "listen", "protocol": "req", "minPeers": "3"})
	a, b, victim := harness.StartProgram(t, program, url), harness.StartProgram(t, program, url), harness.StartProgram(t, program, url)
	records := harness.Numbered(60)
	s.WriteInBackground(t, records)
	victim.Out.Await(t, "\n")
	victim.Kill()
	s.ExpectAcked(t, records)
	done := make(map[string]bool)
	kit.Eventually(t, "every job is printed", func() bool {
		for job := range strings.FieldsSeq(a.Out.String() + b.Out.String() + victim.Out.String()) {
			done[job] = true
		}
		return len(done) == len(records)
	})
}

func TestNanomsgWorkerRunsEachJobOnceWhateverItReplies(t *testing.T) {
	t.Parallel()
	program := compileC(t, "testdata/rep.c", "nanomsg/nn.h", "-lnanomsg")
	for name, c := range map[string]struct {
		jobs  int
		sizes []int
		url   string
	}{
		"2 MB":                {200, []int{2_000_000}, harness.TCPURL(t)},
		"2 MB on ipc":         {200, []int{2_000_000}, harness.IPCURL(t)},
		"some large":          {200, []int{0, 10, 10, 10, 1000, 10, 10, 2_000_000}, harness.TCPURL(t)},
		"many of 30 kB":       {20_000, []int{30_000}, harness.IPCURL(t)},
		"over maxMessageSize": {20, []int{5_000_000, 0}, harness.TCPURL(t)},
	} {
		t.Run(name, func(t *testing.T) {
			records := harness.Numbered(c.jobs)
			for i := range records {
				records[i].Payload.After = opencdc.RawData(strconv.Itoa(c.sizes[i%len(c.sizes)]))
			}
			s := harness.StartSender(t, harness.Settings{"urls": c.url, "mode": "listen", "protocol": "req", "maxMessageSize": "3MB"})
			worker := harness.StartProgram(t, program, c.url)
			s.WriteInBackground(t, records)
			s.ExpectAcked(t, records)
			worker.Kill()
			is.New(t).Equal(strings.Count(worker.Out.String(), "\n"), c.jobs)
		})
	}
}

// The headers of NNG 1, which the machine may have too, do not compile beside the one in testdata.
func TestExampleWorkerCompilesWithNNG2(t *testing.T) {
	t.Parallel()
	harness.Run(t, "", nil, "cc", "-Wall", "-Werror", "-fsyntax-only", "-Itestdata/nng2", "../../examples/reqrep/worker.c")
}
