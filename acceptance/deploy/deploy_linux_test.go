package deploy

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// cluster stands in for a container runtime. Each workload runs as process 1 of
// its own namespaces and root directory, with the user and environment of
// deploy/Dockerfile. A bridge joins them, and a hosts file is their DNS.
type cluster struct {
	bridge     string // a network namespace
	hosts      string
	containers []*container
}

type container struct {
	*harness.Program
	workload
	network, address string
	listed           bool
}

func newCluster(t *testing.T) *cluster {
	c := &cluster{bridge: harness.NewNamespace(t), hosts: t.TempDir() + "/hosts"}
	harness.IP(t, "-n "+c.bridge+" link add bridge0 up type bridge")
	c.publish(t)
	return c
}

func (c *cluster) publish(t *testing.T) {
	text := "127.0.0.1 localhost\n"
	for _, container := range c.containers {
		if container.listed {
			text += container.address + " " + container.host + "\n"
		}
	}
	harness.Check(t, os.WriteFile(c.hosts, []byte(text), 0o644))
}

// enter runs in the container's namespaces, so its mounts are seen nowhere else.
const enter = `
mount --make-rprivate /
hostname "$3"
mkdir -p app/connectors etc proc dev usr
touch app/conduit app/connectors/sp etc/hosts dev/null
mount -o bind,ro "$0" app/conduit
mount -o bind,ro "$1" app/connectors/sp
mount -o bind,ro "$2" etc/hosts
mount -o bind /dev/null dev/null
mount -t proc proc proc
for dir in usr lib lib64; do [ ! -e /$dir ] || { mkdir -p $dir; mount -o bind,ro /$dir $dir; }; done
exec chroot --userspec="$4" . env -C /app sh /app/start`

var dockerfileLine = regexp.MustCompile(`(?m)^(ENV|USER) (\S+)$`)

func (c *cluster) start(t *testing.T, w workload) *container {
	n, root := strconv.Itoa(len(c.containers)+1), t.TempDir()
	started := &container{workload: w, network: harness.NewNamespace(t), address: "192.0.2." + n, listed: true}
	harness.IP(t, "-n "+c.bridge+" link add port"+n+" up master bridge0 type veth peer name eth0 netns "+started.network)
	harness.IP(t, "-n "+started.network+" address add "+started.address+"/24 dev eth0")
	harness.IP(t, "-n "+started.network+" link set eth0 up")
	harness.IP(t, "-n "+started.network+" link set lo up")
	w.files = maps.Clone(w.files)
	w.files["/app/start"] = deployFile(t, "start")
	w.writeFiles(t, root)
	for _, dir := range w.writable {
		harness.Check(t, os.Mkdir(root+dir, 0o777))
		harness.Check(t, os.Chmod(root+dir, 0o777))
	}
	image := map[string][]string{}
	for _, line := range dockerfileLine.FindAllStringSubmatch(deployFile(t, "Dockerfile"), -1) {
		image[line[1]] = append(image[line[1]], line[2])
	}
	cmd := exec.Command("nsenter", "--net=/run/netns/"+started.network, "sh", "-ec", enter, conduit.Find(), harness.Shipped(), c.hosts, w.host+"-"+n, image["USER"][0])
	cmd.Dir, cmd.Env = root, append([]string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin"}, image["ENV"]...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID | syscall.CLONE_NEWNS | syscall.CLONE_NEWUTS}
	cmd.Stdout = harness.NewLog(t)
	cmd.Stderr = cmd.Stdout
	started.Program = harness.StartCommand(t, cmd)
	started.Out = cmd.Stdout.(*kit.Log)
	c.containers = append(c.containers, started)
	c.publish(t)
	return started
}

func (c *container) awaitProbes(t *testing.T) {
	t.Helper()
	if _, err := exec.LookPath("curl"); err != nil {
		kit.Missing(t, "curl")
	}
	for _, probe := range c.probes {
		kit.Eventually(t, c.host+" passes "+probe, func() bool {
			return exec.Command("ip", "netns", "exec", c.network, "curl", "--fail", "--noproxy", "*", c.address+probe).Run() == nil
		})
	}
}

// stop takes the container out of DNS and signals it, as an orchestrator does.
func (c *cluster) stop(t *testing.T, container *container) {
	t.Helper()
	container.listed = false
	c.publish(t)
	harness.Check(t, container.Process.Signal(syscall.SIGTERM))
	select {
	case <-container.Exited:
	case <-time.After(container.grace):
		t.Fatalf("%s outlasts its grace period", container.host)
	}
	is.New(t).Equal(container.ProcessState.ExitCode(), 0)
}

var originPosition = regexp.MustCompile(`"sp.origin.position":"(\d+)"`)

// written returns the generator's positions, which count from 1, that workers have logged.
func (c *cluster) written() map[string]bool {
	positions := map[string]bool{}
	for _, container := range c.containers {
		for _, match := range originPosition.FindAllStringSubmatch(container.Out.String(), -1) {
			positions[match[1]] = true
		}
	}
	return positions
}

func TestDeploymentsRun(t *testing.T) {
	harness.NeedConduit(t)
	t.Parallel()
	for name, read := range deployments {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d, c := read(t), newCluster(t)
			sender := c.start(t, d.sender)
			addWorker := func() *container {
				w := c.start(t, d.worker)
				w.Out.Await(t, "record done")
				w.awaitProbes(t)
				return w
			}
			first, second := addWorker(), addWorker()
			sender.awaitProbes(t)
			c.stop(t, first)

			for position := range len(c.written()) + 20 {
				kit.Eventually(t, fmt.Sprint("record ", position+1, " is written"), func() bool { return c.written()[strconv.Itoa(position+1)] })
			}
			c.stop(t, sender)
			c.stop(t, second)
			if name == "kubernetes" {
				is.New(t).True(strings.Contains(second.Out.String(), `"sp.peer.name":"sp-sender"`))
			}
		})
	}
}

func TestAContainerExitsRatherThanRunWithoutItsPipeline(t *testing.T) {
	harness.NeedConduit(t)
	t.Parallel()
	good := readCompose(t).worker
	edited := func(old, with string) string { return strings.Replace(good.files[pipelinePath], old, with, 1) }
	for name, c := range map[string]struct {
		pipeline, says string
		starts         bool
	}{
		"empty":         {"", "has no pipelines", false},
		"commented out": {"#" + strings.ReplaceAll(good.files[pipelinePath], "\n", "\n#"), "has no pipelines", false},
		"cut short":     {"version: \"2.2\"\npipelines:\n", "has no pipelines", false},
		"no YAML":       {edited("settings: {", "settings: {{"), "pipeline.yaml", false},
		"misspelt key":  {edited("connectors:", "conectors:"), "conectors", false},
		"degraded":      {edited("builtin:log", "builtin:lgo"), "Conduit will shut down", true},
	} {
		t.Run(name, func(t *testing.T) {
			w := good
			w.files = map[string]string{pipelinePath: c.pipeline}
			is, started := is.New(t), newCluster(t).start(t, w)
			is.True(started.Await(t) != 0)
			is.True(started.Out.Count(c.says) > 0)
			is.Equal(started.Out.Count(`"level":`) > 0, c.starts)
		})
	}
}
