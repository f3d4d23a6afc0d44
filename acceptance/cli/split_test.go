package cli

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

func TestSplitOverwritesNothing(t *testing.T) {
	t.Parallel()
	is, dir := is.New(t), t.TempDir()
	split := func(args ...string) (int, *harness.Program) {
		p := harness.StartProgram(t, harness.Binary(), append([]string{"split", "../../examples/postgres/shop.yaml"}, args...)...)
		return p.ExitStatus(t), p
	}
	is.NoErr(os.WriteFile(filepath.Join(dir, "worker.yaml"), []byte("mine"), 0o600))
	status, p := split("--url", "tcp://db1:5555", "--out", dir)
	is.True(status == 1 && p.ErrOut.Count("worker.yaml exists") == 1)
	left, _ := os.ReadDir(dir)
	mine, _ := os.ReadFile(filepath.Join(dir, "worker.yaml"))
	is.True(len(left) == 1 && string(mine) == "mine")

	status, p = split()
	is.True(status == 0 && p.Out.Count("shop-worker-4") == 1 && p.ErrOut.Count("status ipc://shop.status.sock") == 1)
	for _, wrong := range [][]string{{"--workers=0"}, {"--url=tcp://db1:5555"}, {"--url=tcp://*:5555", "--out", dir}, {"--url=tcp://0.0.0.0:5555", "--out", dir}, {"--worker=2"}} {
		status, p = split(wrong...)
		is.True(status == 2 && p.Out.String() == "")
	}
}

func TestSplitKeepsAPrivateFilePrivate(t *testing.T) {
	t.Parallel()
	kit.LinuxOnly(t)
	const script = `install -m 600 "$1" in.yaml; umask 022; "$0" split in.yaml > out.yaml; stat -c %a out.yaml`
	shop, err := filepath.Abs("../../examples/postgres/shop.yaml")
	harness.Check(t, err)
	is.New(t).Equal(harness.Run(t, t.TempDir(), nil, "sh", "-ec", script, harness.Binary(), shop), "600")
}

func TestSplitWritesNothingIntoConduitsPipelinesFolder(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "pipelines")
	harness.Check(t, os.CopyFS(dir, os.DirFS("../../examples/postgres")))
	p := harness.StartProgram(t, harness.Binary(), "split", filepath.Join(dir, "shop.yaml"), "--url=tcp://db1:5555", "--out", dir)
	is.New(t).True(p.ExitStatus(t) == 2 && p.ErrOut.Count("one ID twice") == 1)
}
