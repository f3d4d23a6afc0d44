package acceptance

import (
	"strings"
	"testing"

	"github.com/matryer/is"
)

// hosts is two network namespaces that a veth pair joins, and nothing else.
type hosts struct{ near, far string }

const farURL = "tcp://192.0.2.2:5555"

func newHosts(t *testing.T) hosts {
	h := hosts{newNamespace(t), newNamespace(t)}
	ip(t, "-n "+h.near+" link add wire type veth peer name wire netns "+h.far)
	ip(t, "-n "+h.near+" address add 192.0.2.1/24 dev wire")
	ip(t, "-n "+h.far+" address add 192.0.2.2/24 dev wire")
	ip(t, "-n "+h.near+" link set wire up")
	h.setWire(t, "up")
	return h
}

func (h hosts) setWire(t *testing.T, state string) { ip(t, "-n "+h.far+" link set wire "+state) }

func startOn(t *testing.T, host string, args ...string) *program {
	return startProgram(t, "ip", append([]string{"netns", "exec", host, binary, args[0], "--verbose", farURL}, args[1:]...)...)
}

func TestPartitionLosesNothingOnAnAcknowledgedLink(t *testing.T) {
	t.Parallel()
	is, h := is.New(t), newHosts(t)
	pull, push := startOn(t, h.far, "pull", "--peer-timeout=2s"), startOn(t, h.near, "push", "--peer-timeout=2s")
	push.feed(t, lines(0, 1000))
	pull.stdout.Await(t, "999")
	is.Equal(pull.stderr.Count("beyond loopback without client certificates"), 1)

	h.setWire(t, "down")
	push.feed(t, lines(1000, 2000))
	push.stderr.Await(t, "link lost", "silent")
	h.setWire(t, "up")
	is.Equal(push.exitStatus(t), 0)
	is.True(strings.HasPrefix(pull.stdout.String(), lines(0, 1000)) && strings.HasSuffix(pull.stdout.String(), lines(1000, 2000)))
}

func TestPlainLinkRedialsAfterAPartition(t *testing.T) {
	t.Parallel()
	h := newHosts(t)
	pull, push := startOn(t, h.far, "pull"), startOn(t, h.near, "push", "--acks=off")
	push.feed(t, "before\n")
	pull.stdout.Await(t, "before")

	h.setWire(t, "down")
	pull.kill()
	pull = startOn(t, h.far, "pull")
	push.feed(t, "written into the void\n")
	h.setWire(t, "up")
	pull.stderr.Await(t, "link up", "link=plain")
	push.feed(t, "after\n")
	pull.stdout.Await(t, "after")
}
