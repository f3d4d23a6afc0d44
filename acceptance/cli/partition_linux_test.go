package cli

import (
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
)

// hosts is two network namespaces that a veth pair joins, and nothing else.
type hosts struct{ near, far string }

const farURL = "tcp://192.0.2.2:5555"

func newHosts(t *testing.T) hosts {
	h := hosts{harness.NewNamespace(t), harness.NewNamespace(t)}
	harness.IP(t, "-n "+h.near+" link add wire type veth peer name wire netns "+h.far)
	harness.IP(t, "-n "+h.near+" address add 192.0.2.1/24 dev wire")
	harness.IP(t, "-n "+h.far+" address add 192.0.2.2/24 dev wire")
	harness.IP(t, "-n "+h.near+" link set wire up")
	h.setWire(t, "up")
	return h
}

func (h hosts) setWire(t *testing.T, state string) {
	harness.IP(t, "-n "+h.far+" link set wire "+state)
}

func startOn(t *testing.T, host string, args ...string) *harness.Program {
	return harness.StartProgram(t, "ip", append([]string{"netns", "exec", host, harness.Binary(), args[0], "--verbose", farURL}, args[1:]...)...)
}

func TestPartitionLosesNothingOnAnAcknowledgedLink(t *testing.T) {
	t.Parallel()
	is, h := is.New(t), newHosts(t)
	pull, push := startOn(t, h.far, "pull", "--peer-timeout=2s"), startOn(t, h.near, "push", "--peer-timeout=2s")
	push.Feed(t, harness.Lines(0, 1000))
	pull.Out.Await(t, "999")
	is.Equal(pull.ErrOut.Count("beyond loopback without client certificates"), 1)

	h.setWire(t, "down")
	push.Feed(t, harness.Lines(1000, 2000))
	push.ErrOut.Await(t, "link lost", "silent")
	h.setWire(t, "up")
	is.Equal(push.ExitStatus(t), 0)
	is.True(strings.HasPrefix(pull.Out.String(), harness.Lines(0, 1000)) && strings.HasSuffix(pull.Out.String(), harness.Lines(1000, 2000)))
}

func TestPlainLinkRedialsAfterAPartition(t *testing.T) {
	t.Parallel()
	h := newHosts(t)
	pull, push := startOn(t, h.far, "pull"), startOn(t, h.near, "push", "--acks=off")
	push.Feed(t, "before\n")
	pull.Out.Await(t, "before")

	h.setWire(t, "down")
	pull.Kill()
	pull = startOn(t, h.far, "pull")
	push.Feed(t, "written into the void\n")
	h.setWire(t, "up")
	pull.ErrOut.Await(t, "link up", "link=plain")
	push.Feed(t, "after\n")
	pull.Out.Await(t, "after")
}
