package backchannel

import (
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

func TestAnotherUserIsNotLetIn(t *testing.T) {
	if os.Getuid() != 0 {
		kit.Missing(t, "the right to run a program as another user")
	}
	is, name, source := is.New(t), newName(), new(recorder)
	defer Serve(source, slog.Default(), name)()
	for _, uid := range []uint32{65534, 0} {
		cmd := exec.Command("/proc/self/exe") // the other user may not enter the test binary's folder
		cmd.Env, cmd.SysProcAttr = []string{dialEnv + "=" + address(name)}, &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uid}}
		out, err := cmd.Output()
		is.NoErr(err)
		is.Equal(string(out), fmt.Sprint("asked: ", uid == 0))
		is.Equal(source.reports.Load() > 0, uid == 0)
	}
}
