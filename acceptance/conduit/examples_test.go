//go:build unix

package conduit

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

var (
	exampleAddress = regexp.MustCompile(`127\.0\.0\.1:\d+`)
	// exampleStep is a block of commands, and the block of their output if one follows.
	exampleStep = regexp.MustCompile("(?s)```sh\n(.*?)```\n(?:\n```text\n(.*?)\n```)?")
)

// exampleScript has a page's commands as they stand. Those whose output the
// page shows are repeated until they give it, as a reader would.
func exampleScript(page string) string {
	script := "set -e\n"
	for _, step := range exampleStep.FindAllStringSubmatch(page, -1) {
		if commands, output := step[1], step[2]; output == "" {
			script += commands
		} else {
			script += fmt.Sprintf("until got=$({\n%s} 2>&1); [ \"$got\" = '%s' ]; do echo \"got: $got\" >&2; sleep 0.2; done\n", commands, output)
		}
	}
	return script
}

func TestExamples(t *testing.T) {
	t.Parallel()
	folders, err := os.ReadDir("../../examples")
	harness.Check(t, err)
	for _, folder := range folders {
		// The demo is a program, and TestConstraintsHoldWithNoFault brings its own server.
		if name := folder.Name(); folder.IsDir() && name != "demo" && name != "postgres" {
			t.Run(name, func(t *testing.T) { runExample(t, name) })
		}
	}
}

// runExample runs in namespaces of its own, which free its ports and end its processes.
func runExample(t *testing.T, name string) {
	t.Parallel()
	page, err := os.ReadFile(filepath.Join("../..", "examples", name, "README.md"))
	harness.Check(t, err)
	if !strings.Contains(string(page), "```\n\n```text\n") {
		t.Fatal("the page shows no output to expect")
	}
	harness.NeedConduit(t)
	if exec.Command("unshare", "--net", "ip", "link").Run() != nil {
		kit.Missing(t, "ip, or the right to make network namespaces")
	}
	if _, err := exec.LookPath("nngcat"); err != nil && strings.Contains(string(page), "nngcat") {
		kit.Missing(t, "nngcat")
	}
	env := append(os.Environ(), "CONDUIT="+conduit.Find())
	if strings.Contains(string(page), "pynng") {
		env = append(env, "PATH="+filepath.Dir(pythonWithPynng(t))+":"+os.Getenv("PATH"))
	}
	checkout := kit.ShortDir(t)
	harness.Check(t, os.CopyFS(filepath.Join(checkout, "examples", name), os.DirFS(filepath.Join("../..", "examples", name))))
	start, err := filepath.Abs("../../examples/start")
	harness.Check(t, err)
	harness.Check(t, os.Symlink(start, filepath.Join(checkout, "examples", "start")))
	harness.Check(t, os.Symlink(harness.Shipped(), filepath.Join(checkout, "conduit-connector-sp")))

	cmd := exec.Command("unshare", "--net", "--pid", "--kill-child", "bash", "-c", "ip link set lo up\n"+exampleScript(string(page)))
	cmd.Dir, cmd.Env = filepath.Join(checkout, "examples", name), env
	if status := harness.StartCommand(t, cmd).ExitStatus(t); status != 0 {
		t.Errorf("a command failed with status %d", status)
	}
}

// pythonWithPynng returns the python3 that SP_TEST_PYTHON names or that is on PATH.
func pythonWithPynng(t *testing.T) string {
	python, err := exec.LookPath(cmp.Or(os.Getenv("SP_TEST_PYTHON"), "python3"))
	if err != nil || exec.Command(python, "-c", "import pynng").Run() != nil {
		kit.Missing(t, "a python3 with pynng")
	}
	return python
}
