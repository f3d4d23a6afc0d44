package harness

import (
	"bufio"
	"bytes"
	"os"
	"os/exec"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// StartStockReader runs a program that receives only as fast as next takes its lines.
func StartStockReader(t *testing.T, name string, args ...string) (next func() ([]byte, error)) {
	if _, err := exec.LookPath(name); err != nil {
		kit.Missing(t, name)
	}
	out, in, err := os.Pipe()
	Check(t, err)
	defer in.Close()
	t.Cleanup(func() { out.Close() })
	_, err = unix.FcntlInt(in.Fd(), unix.F_SETPIPE_SZ, 1) // one page
	Check(t, err)
	cmd := exec.Command(name, append(args, "--quoted")...)
	cmd.Stdout = in
	lines := bufio.NewReader(out)
	StartCommand(t, cmd)
	return func() ([]byte, error) {
		line, err := lines.ReadBytes('\n')
		return bytes.Trim(line, "\"\n"), err
	}
}
