package acceptance

import (
	"os"
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestPubIntoSub(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), tcpURL(t)
	all, none := startProgram(t, binary, "sub", url, "--count=20000"), startProgram(t, binary, "sub", url, "--topic=sport", `--topic=\x00`)
	pub := startProgram(t, binary, "pub", url, "--min-peers=2", "--topic", `news\t`)
	pub.feed(t, lines(0, 20_000))
	is.Equal(pub.exitStatus(t), 0)
	is.Equal(all.exitStatus(t), 0)
	is.True(strings.ReplaceAll(all.stdout.String(), "news\t", "") == lines(0, 20_000))
	is.Equal(all.stdout.Count("news\t"), 20_000)
	is.NoErr(none.Process.Signal(os.Interrupt))
	is.Equal(none.await(t), 0)
	is.Equal(none.stdout.String(), "")
}

func TestReqIntoRep(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), tcpURL(t)
	rep := startProgram(t, binary, "rep", url, "--body=ok", "--count=5001")
	req := startProgram(t, binary, "req", url)
	req.feed(t, lines(0, 5000))
	is.Equal(req.exitStatus(t), 0)
	is.True(req.stdout.String() == strings.Repeat("ok\n", 5000))
	one := startProgram(t, binary, "req", url, "--body=5000")
	is.Equal(one.await(t), 0)
	is.Equal(one.stdout.String(), "ok\n")
	is.Equal(rep.exitStatus(t), 0)
	is.True(rep.stdout.String() == lines(0, 5001))
}

func TestReqPrintsInOrderAndNamesTheLineThatFails(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), tcpURL(t)
	rep, err := spcore.NewRepSocket(spcore.RepConfig{Raw: true})
	is.NoErr(err)
	defer abort(rep)
	is.NoErr(rep.Listen(url))
	req := startProgram(t, binary, "req", url, "--max-message-size=5", "--request-timeout=20s")
	req.feed(t, "a\ntoo long\nb\n")
	var requests [2]*spcore.Message
	for i := range requests {
		requests[i], err = rep.RecvMessage(kit.Context(t))
		is.NoErr(err)
	}
	is.NoErr(rep.SendMessage(requests[1]))
	is.NoErr(rep.SendMessage(requests[0]))
	is.Equal(req.exitStatus(t), 1)
	is.Equal(req.stdout.String(), "a\nb\n")
	is.Equal(req.stderr.Count("line 2 is not sent"), 1)
}

func TestReqCommandTellsOfAReplyThatIsTooLarge(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), tcpURL(t)
	worker := startProgram(t, shipped, "rep", "--listen", url, "--body", strings.Repeat("x", 2000))
	client := startProgram(t, shipped, "req", "--dial", url, "--max-message-size", "1000", "--body", "job")
	is.Equal(client.exitStatus(t), 1)
	is.Equal(client.stderr.Count("line 1 is answered, but not printed", "2000 bytes"), 1)
	is.Equal(client.stderr.Count("raise --max-message-size"), 1)
	worker.stdout.Await(t, "job")
	is.Equal(worker.stdout.String(), "job\n")
}
