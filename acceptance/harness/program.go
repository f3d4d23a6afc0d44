package harness

import (
	"io"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// Program is a process that ends with the test.
type Program struct {
	*exec.Cmd
	stdin       io.WriteCloser
	Out, ErrOut *kit.Log      // These record the standard output and the standard error.
	Exited      chan struct{} // It is closed when the process has ended.
}

// Kill ends the program at once, and waits until it is gone.
func (p *Program) Kill() {
	_ = p.Process.Kill()
	<-p.Exited
}

// Feed writes to the program's standard input.
func (p *Program) Feed(t testing.TB, text string) {
	t.Helper()
	_, err := io.WriteString(p.stdin, text)
	Check(t, err)
}

// ExitStatus ends the program's input, and waits for it.
func (p *Program) ExitStatus(t testing.TB) int {
	t.Helper()
	p.stdin.Close()
	return p.Await(t)
}

// Await waits for the program to end by itself, and returns its exit status.
func (p *Program) Await(t testing.TB) int {
	t.Helper()
	select {
	case <-p.Exited:
	case <-kit.Context(t).Done():
		t.Fatalf("%s does not end", p.Args)
	}
	return p.ProcessState.ExitCode()
}

// StartProgram starts a program with those arguments.
func StartProgram(t testing.TB, name string, args ...string) *Program {
	t.Helper()
	return StartCommand(t, exec.Command(name, args...))
}

// StartCommand starts cmd, and records each output that cmd does not already send elsewhere.
func StartCommand(t testing.TB, cmd *exec.Cmd) *Program {
	t.Helper()
	p := &Program{Cmd: cmd, Out: new(kit.Log), ErrOut: NewLog(t), Exited: make(chan struct{})}
	if p.Stdout == nil {
		p.Stdout = p.Out
	}
	if p.Stderr == nil {
		p.Stderr = p.ErrOut
	}
	var err error
	p.stdin, err = p.StdinPipe()
	Check(t, err)
	Check(t, p.Start())
	go func() {
		_ = p.Wait()
		close(p.Exited)
	}()
	t.Cleanup(p.Kill)
	return p
}

// Run returns the output of a command that must succeed.
func Run(t *testing.T, dir string, env []string, name string, args ...string) string {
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

// Lines returns the numbers as lines of text.
func Lines(from, to int) string {
	var text []byte
	for i := from; i < to; i++ {
		text = append(strconv.AppendInt(text, int64(i), 10), '\n')
	}
	return string(text)
}
