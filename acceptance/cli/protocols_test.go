package cli

import (
	"os"
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestPubIntoSub(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	all, none := harness.StartProgram(t, harness.Binary(), "sub", url, "--count=20000"), harness.StartProgram(t, harness.Binary(), "sub", url, "--topic=sport", `--topic=\x00`)
	pub := harness.StartProgram(t, harness.Binary(), "pub", url, "--min-peers=2", "--topic", `news\t`)
	pub.Feed(t, harness.Lines(0, 20_000))
	is.Equal(pub.ExitStatus(t), 0)
	is.Equal(all.ExitStatus(t), 0)
	is.True(strings.ReplaceAll(all.Out.String(), "news\t", "") == harness.Lines(0, 20_000))
	is.Equal(all.Out.Count("news\t"), 20_000)
	is.NoErr(none.Process.Signal(os.Interrupt))
	is.Equal(none.Await(t), 0)
	is.Equal(none.Out.String(), "")
}

func TestReqIntoRep(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	rep := harness.StartProgram(t, harness.Binary(), "rep", url, "--body=ok", "--count=5001")
	req := harness.StartProgram(t, harness.Binary(), "req", url)
	req.Feed(t, harness.Lines(0, 5000))
	is.Equal(req.ExitStatus(t), 0)
	is.True(req.Out.String() == strings.Repeat("ok\n", 5000))
	one := harness.StartProgram(t, harness.Binary(), "req", url, "--body=5000")
	is.Equal(one.Await(t), 0)
	is.Equal(one.Out.String(), "ok\n")
	is.Equal(rep.ExitStatus(t), 0)
	is.True(rep.Out.String() == harness.Lines(0, 5001))
}

func TestReqPrintsInOrderAndNamesTheLineThatFails(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	rep, err := spcore.NewRepSocket(spcore.RepConfig{Raw: true})
	is.NoErr(err)
	defer harness.Abort(rep)
	is.NoErr(rep.Listen(url))
	req := harness.StartProgram(t, harness.Binary(), "req", url, "--max-message-size=5", "--request-timeout=20s")
	req.Feed(t, "a\ntoo long\nb\n")
	var requests [2]*spcore.Message
	for i := range requests {
		requests[i], err = rep.RecvMessage(kit.Context(t))
		is.NoErr(err)
	}
	is.NoErr(rep.SendMessage(requests[1]))
	is.NoErr(rep.SendMessage(requests[0]))
	is.Equal(req.ExitStatus(t), 1)
	is.Equal(req.Out.String(), "a\nb\n")
	is.Equal(req.ErrOut.Count("line 2 is not sent"), 1)
}

func TestReqCommandTellsOfAReplyThatIsTooLarge(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	worker := harness.StartProgram(t, harness.Shipped(), "rep", "--listen", url, "--body", strings.Repeat("x", 2000))
	client := harness.StartProgram(t, harness.Shipped(), "req", "--dial", url, "--max-message-size", "1000", "--body", "job")
	is.Equal(client.ExitStatus(t), 1)
	is.Equal(client.ErrOut.Count("line 1 is answered, but not printed", "2000 bytes"), 1)
	is.Equal(client.ErrOut.Count("raise --max-message-size"), 1)
	worker.Out.Await(t, "job")
	is.Equal(worker.Out.String(), "job\n")
}
