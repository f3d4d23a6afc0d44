package cli

import (
	"fmt"
	"os"
	"os/exec"
	"testing"

	"github.com/matryer/is"
	"golang.org/x/sys/unix"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// terminal returns the program's end of a new terminal, and what appears on it.
func terminal(t *testing.T) (*os.File, *kit.Log) {
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skip("no terminal:", err)
	}
	harness.Check(t, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(int(master.Fd()), unix.TIOCGPTN)
	harness.Check(t, err)
	tty, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	harness.Check(t, err)
	screen, closed := new(kit.Log), make(chan struct{})
	go func() {
		_, _ = master.WriteTo(screen)
		close(closed)
	}()
	t.Cleanup(func() {
		tty.Close()
		<-closed
		master.Close()
	})
	return tty, screen
}

func TestCommandsOnATerminal(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.IPCURL(t)
	pullTTY, pullScreen := terminal(t)
	pushTTY, pushScreen := terminal(t)
	pull, push := exec.Command(harness.Binary(), "pull", url, "--count", "1"), exec.Command(harness.Binary(), "push", url)
	pull.Stdout, push.Stderr = pullTTY, pushTTY
	harness.StartCommand(t, pull)
	pushing := harness.StartCommand(t, push)
	pushing.Feed(t, "\x1b]0;title\a\n")
	is.Equal(pushing.ExitStatus(t), 0)
	pullScreen.Await(t, `\x1b]0;title\a`)
	pushScreen.Await(t, "1 sent, 1 confirmed")
}
