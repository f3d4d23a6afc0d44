package acceptance

import (
	"io"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// program is a process that ends with the test.
type program struct {
	*exec.Cmd
	stdin          io.WriteCloser
	stdout, stderr *kit.Log
	exited         chan struct{}
}

func (p *program) kill() {
	_ = p.Process.Kill()
	<-p.exited
}

// feed writes to the program's standard input.
func (p *program) feed(t testing.TB, text string) {
	t.Helper()
	_, err := io.WriteString(p.stdin, text)
	check(t, err)
}

// exitStatus ends the program's input, and waits for it.
func (p *program) exitStatus(t testing.TB) int {
	t.Helper()
	p.stdin.Close()
	return p.await(t)
}

func (p *program) await(t testing.TB) int {
	t.Helper()
	select {
	case <-p.exited:
	case <-kit.Context(t).Done():
		t.Fatalf("%s does not end", p.Args)
	}
	return p.ProcessState.ExitCode()
}

func startProgram(t testing.TB, name string, args ...string) *program {
	t.Helper()
	return startCommand(t, exec.Command(name, args...))
}

func startCommand(t testing.TB, cmd *exec.Cmd) *program {
	t.Helper()
	p := &program{Cmd: cmd, stdout: new(kit.Log), stderr: newLog(t), exited: make(chan struct{})}
	if p.Stdout == nil {
		p.Stdout = p.stdout
	}
	if p.Stderr == nil {
		p.Stderr = p.stderr
	}
	var err error
	p.stdin, err = p.StdinPipe()
	check(t, err)
	check(t, p.Start())
	go func() {
		_ = p.Wait()
		close(p.exited)
	}()
	t.Cleanup(p.kill)
	return p
}

// run returns the output of a command that must succeed.
func run(t *testing.T, dir string, env []string, name string, args ...string) string {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil {
		kit.Missing(t, name)
	}
	var stderr strings.Builder
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env, cmd.Stderr = dir, append(os.Environ(), env...), &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s%s", name, args, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

// lines returns the numbers as lines of text.
func lines(from, to int) string {
	var text []byte
	for i := from; i < to; i++ {
		text = append(strconv.AppendInt(text, int64(i), 10), '\n')
	}
	return string(text)
}
