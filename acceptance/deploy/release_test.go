package deploy

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
)

// The tests here keep the compiler busy, so they do not run beside the others.

func TestArchiveRunsTheMainJob(t *testing.T) {
	is, dist, unpacked := is.New(t), t.TempDir(), t.TempDir()
	harness.Run(t, "../..", nil, "make", "dist", "DIST="+dist, "VERSION=v9.8.7", "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH)
	name := fmt.Sprintf("conduit-connector-sp_v9.8.7_%s_%s.tar.gz", runtime.GOOS, runtime.GOARCH)
	archive, err := os.ReadFile(filepath.Join(dist, name))
	is.NoErr(err)
	checksums, err := os.ReadFile(filepath.Join(dist, "checksums.txt"))
	is.NoErr(err)
	is.Equal(string(checksums), fmt.Sprintf("%x  %s\n", sha256.Sum256(archive), name))
	is.Equal(harness.Run(t, dist, nil, "tar", "-tzf", name), "conduit-connector-sp")

	var listed []map[string]any
	is.NoErr(json.Unmarshal([]byte(harness.Run(t, "../..", nil, "bash", ".ci/artifacts", dist, "base")), &listed))
	is.Equal(listed, []map[string]any{{
		"os": runtime.GOOS, "arch": runtime.GOARCH, "kind": "standalone", "size": float64(len(archive)),
		"sha256": fmt.Sprintf("%x", sha256.Sum256(archive)), "url": "base/" + name, "signatureBundleURL": "base/" + name + ".sigstore.json",
	}})

	harness.Run(t, dist, nil, "tar", "-xzf", name, "-C", unpacked)
	plugin := filepath.Join(unpacked, "conduit-connector-sp")
	is.Equal(harness.Run(t, unpacked, nil, plugin, "version"), "v9.8.7")
	is.True(strings.Contains(harness.Run(t, "../..", nil, "go", "run", "./examples/demo", plugin, "examples"), " 0 lost, 0 out of order"))
}

const outsideProgram = `package main

import (
	"fmt"

	"` + harness.Module + `/spcore"
)

func main() {
	push, _ := spcore.NewPushSocket(spcore.PushConfig{})
	pull, _ := spcore.NewPullSocket(spcore.PullConfig{})
	pull.Listen("inproc://outside")
	push.Dial("inproc://outside")
	push.Send([]byte("it works"))
	data, _ := pull.Recv()
	fmt.Printf("%s", data)
}
`

func TestOutsideModuleUsesUsFromGit(t *testing.T) {
	is, repository, outside, cache := is.New(t), t.TempDir(), t.TempDir(), t.TempDir()
	checkout, err := filepath.Abs("../..")
	is.NoErr(err)
	git := func(args ...string) {
		harness.Run(t, checkout, []string{"GIT_DIR=" + repository, "GIT_WORK_TREE=" + checkout, "GIT_CONFIG_GLOBAL=" + os.DevNull},
			"git", append([]string{"-c", "user.name=test", "-c", "user.email=test@example.com"}, args...)...)
	}
	harness.Run(t, repository, nil, "git", "init", "--bare")
	git("add", ".")
	git("commit", "--message", "release")
	git("tag", "v0.9.9")

	// Our module comes from that repository, and the others from the local module cache if it has them.
	env := []string{
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://" + repository + ".insteadOf", "GIT_CONFIG_VALUE_0=https://" + harness.Module,
		"GIT_ALLOW_PROTOCOL=file", "GOPRIVATE=" + harness.Module, "GOSUMDB=off", "GOMODCACHE=" + cache, "GOBIN=" + outside,
		"GOPROXY=file://" + harness.Run(t, checkout, nil, "go", "env", "GOMODCACHE") + "/cache/download," + harness.Run(t, checkout, nil, "go", "env", "GOPROXY"),
		"GOFLAGS=-modcacherw -trimpath -mod=mod", "CGO_ENABLED=0",
	}
	is.NoErr(os.WriteFile(filepath.Join(outside, "main.go"), []byte(outsideProgram), 0o600))
	is.NoErr(os.WriteFile(filepath.Join(outside, "go.mod"), []byte("module example.com/outside\n\ngo 1.26.0\n\nrequire "+harness.Module+" v0.9.9\n"), 0o600))
	is.Equal(harness.Run(t, outside, env, "go", "run", "."), "it works")
	is.True(!strings.Contains(harness.Run(t, outside, env, "go", "list", "-deps", "."), "github.com/conduitio"))

	harness.Run(t, t.TempDir(), env, "go", "install", harness.Module+"/cmd/connector@v0.9.9")
	is.True(strings.Contains(harness.Run(t, outside, nil, filepath.Join(outside, "connector"), "spec"), "name: sp"))
	is.True(!strings.Contains(harness.Run(t, outside, nil, "go", "version", "-m", "connector"), "mangos"))
}
