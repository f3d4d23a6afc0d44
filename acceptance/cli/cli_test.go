package cli

import (
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestPushIntoPull(t *testing.T) {
	t.Parallel()
	ca := kit.NewCA(t)
	id := ca.Issue(t, "localhost", time.Hour)
	tls := []string{"--tls-ca-file", ca.CertFile, "--tls-cert-file", id.CertFile, "--tls-key-file", id.KeyFile}
	for _, args := range [][]string{
		{harness.TCPURL(t)}, {harness.TCPURL(t), "--compression=zstd"}, {harness.IPCURL(t), "--acks=off"}, {"ws://" + kit.FreeAddress(t)},
		append(tls, "tls+tcp://"+kit.FreeAddress(t)), append(tls[:6:6], "wss://"+kit.FreeAddress(t)+"/work", "--acks", "off"),
	} {
		is := is.New(t)
		pull := harness.StartProgram(t, harness.Binary(), append([]string{"pull", "--dial", "--count", "20000"}, args...)...)
		push := harness.StartProgram(t, harness.Binary(), append([]string{"push", "--listen"}, args...)...)
		push.Feed(t, harness.Lines(0, 20_000))
		is.Equal(push.ExitStatus(t), 0)
		is.Equal(pull.ExitStatus(t), 0)
		is.True(pull.Out.String() == harness.Lines(0, 20_000))
	}
}

func TestPushFailsUnlessAllIsConfirmed(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.IPCURL(t)
	pull := harness.ListenPull(t, url, spcore.PullConfig{Acks: spcore.AcksRequired, Options: spcore.Options{MaxMessageSize: 5}})

	push := harness.StartProgram(t, harness.Binary(), "push", url)
	push.Feed(t, "a\ntoo long\nb\n")
	is.Equal(harness.Recv(t, pull)+harness.Recv(t, pull), "ab")
	is.Equal(push.ExitStatus(t), 1)
	is.Equal(push.ErrOut.Count("line 2 is not sent"), 1)

	push = harness.StartProgram(t, harness.Binary(), "push", url, "--timeout=500ms")
	push.Feed(t, "held\n")
	is.Equal(push.ExitStatus(t), 1)
	is.Equal(push.ErrOut.Count("--timeout ran out", "0 of the first"), 1)
}

func TestPullConfirmsOnlyWhatItWrote(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.IPCURL(t)
	push := harness.DialPush(t, url, spcore.PushConfig{Acks: spcore.AcksRequired, SendQueueSize: 5})
	harness.SendNumbers(t, push, 0, 5)

	broken := exec.Command(harness.Binary(), "pull", url)
	readOnly, err := os.Open(os.DevNull)
	is.NoErr(err)
	defer readOnly.Close()
	broken.Stdout = readOnly
	is.Equal(harness.StartCommand(t, broken).ExitStatus(t), 1)

	for _, want := range []string{"0\n1\n", "2\n3\n"} {
		pull := harness.StartProgram(t, harness.Binary(), "pull", url, "--count=2")
		is.Equal(pull.ExitStatus(t), 0)
		is.Equal(pull.Out.String(), want)
	}
}

func TestCtrlCDrains(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.IPCURL(t)
	socket := harness.ListenPull(t, url, spcore.PullConfig{Acks: spcore.AcksRequired})
	push := harness.StartProgram(t, harness.Binary(), "push", url)
	push.Feed(t, "0\n")
	m, err := socket.RecvMessage(kit.Context(t))
	is.NoErr(err)
	is.NoErr(push.Process.Signal(os.Interrupt))
	m.Receipt().Ack()
	is.Equal(push.Await(t), 130)
	is.Equal(push.ErrOut.Count("1 of the first 1 lines are confirmed"), 1)

	url = harness.IPCURL(t)
	pull, plain := harness.StartProgram(t, harness.Binary(), "pull", url), harness.DialPush(t, url, spcore.PushConfig{})
	harness.SendNumbers(t, plain, 0, 50_000)
	is.NoErr(plain.Flush(kit.Context(t)))
	is.NoErr(pull.Process.Signal(os.Interrupt))
	is.Equal(pull.Await(t), 0)
	is.True(pull.Out.String() == harness.Lines(0, 50_000))
}

func TestHelpAndExitStatus(t *testing.T) {
	t.Parallel()
	absent := harness.IPCURL(t)
	for args, want := range map[string]struct {
		status int
		text   string
	}{
		"":                                     {1, "connectors folder"},
		"help":                                 {0, "Exit status"},
		"help pull":                            {0, "--count"},
		"status --help":                        {0, "--watch"},
		"version":                              {0, "v0.2.0"},
		"spec":                                 {0, "name: sp"},
		"shove":                                {2, `unknown command "shove"`},
		"push":                                 {2, "needs a URL"},
		"push --fast " + absent:                {2, "--fast"},
		"pull udp://a:1":                       {2, "not supported"},
		"pull --listen --dial " + absent:       {2, "not both"},
		"pull --tls-ca-file=x " + absent:       {2, "no URL uses TLS"},
		"pull --tls-allowed-names=a " + absent: {2, "no URL uses TLS"},
		"pull --tls-key-password=a " + absent:  {2, "no URL uses TLS"},
		"pull --ws-origins=* " + absent:        {2, "listens on ws://"},
		"pull --tls-allowed-names=, tls+tcp://127.0.0.1:1": {2, "worker-1,"},
		"constraints":                     {2, "one Postgres URL"},
		"constraints host=" + t.TempDir(): {1, "cannot read the catalog"},
		"survey --wait=1ms " + absent:     {1, "no reply"},
		"status --wait=1ms " + absent:     {1, "0 of 1 connectors"},
	} {
		p := harness.StartProgram(t, harness.Binary(), strings.Fields(args)...)
		if status := p.ExitStatus(t); status != want.status || !strings.Contains(p.Out.String()+p.ErrOut.String(), want.text) {
			t.Errorf("%q: exit status %d; want %d and %q", args, status, want.status, want.text)
		}
	}
}
