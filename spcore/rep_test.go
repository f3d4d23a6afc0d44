package spcore_test

import (
	"io"
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const firstID, secondID = "\x80\x00\x00\x01", "\x80\x00\x00\x02"

func newRep(t testing.TB, cfg spcore.RepConfig) *spcore.RepSocket {
	t.Helper()
	return open(t, spcore.NewRepSocket, cfg)
}

// expectRequest receives on a raw socket, and returns the means to reply.
func expectRequest(t testing.TB, rep *spcore.RepSocket, want string) (reply func(string)) {
	t.Helper()
	m, err := rep.RecvMessage(kit.Context(t))
	if err != nil || string(m.Data) != want {
		t.Fatalf("got %+v, %v; want %q", m, err, want)
	}
	return func(text string) { check(t, rep.SendMessage(&spcore.Message{Header: m.Header, Data: []byte(text)})) }
}

func TestMalformedRequestsCostNoOther(t *testing.T) {
	is, rep := is.New(t), newRep(t, spcore.RepConfig{})
	conn := dialAs(t, listen(t, rep, loopback), wire.Req)
	const hop = "\x00\x00\x00\x07"
	write(t, conn, framed(""), framed(firstID+"one"), framed("ab"), framed(strings.Repeat(hop, 8)+firstID), framed(hop+secondID+"two"))
	other := rep.NewContext()
	is.Equal(other.Send(nil), spcore.ErrState)
	expectReply(t, rep, "one")
	answer(t, other, "two", "2")
	is.NoErr(rep.Send([]byte("1")))
	expectBytes(t, conn, append(framed(hop+secondID+"2"), framed(firstID+"1")...))
	is.Equal(rep.Stats().Plain, spcore.Counts{Received: 5, Sent: 2, Refused: 3})
}

func TestResendsAreSkipped(t *testing.T) {
	is, rep := is.New(t), newRep(t, spcore.RepConfig{Raw: true, SkipResends: true})
	address := listen(t, rep, loopback)
	conn, other := dialAs(t, address, wire.Req), dialAs(t, address, wire.Req)
	write(t, conn, framed(firstID+"job"), framed(firstID+"job"), framed(firstID+"same ID"), framed(secondID+"job"))
	first := expectRequest(t, rep, "job")
	expectRequest(t, rep, "same ID")
	second := expectRequest(t, rep, "job")

	write(t, other, framed(firstID+"job")) // another client's is no resend
	expectRequest(t, rep, "job")("to other")
	expectBytes(t, other, framed(firstID+"to other"))

	second("done")
	expectBytes(t, conn, framed(secondID+"done"))
	write(t, conn, framed(secondID+"job")) // nor is one that follows its reply
	expectRequest(t, rep, "job")

	conn.Close()
	kit.Eventually(t, "the link has ended", func() bool { return len(rep.Stats().Peers) == 1 })
	conn = dialAs(t, address, wire.Req)
	write(t, conn, framed(firstID+"job"), framed(secondID+"last"))
	expectRequest(t, rep, "last")
	first("follows")
	expectBytes(t, conn, framed(firstID+"follows"))
	is.Equal(rep.Stats().Plain.Redelivered, uint64(2))
}

func TestRepStopsReadingFromAClientThatDoesNot(t *testing.T) {
	is, rep := is.New(t), newRep(t, spcore.RepConfig{Options: spcore.Options{SocketBufferSize: jamBuffer}})
	conn := dialAs(t, listen(t, rep, loopback), wire.Req)
	write(t, conn, framed(firstID))
	answer(t, rep, "", overflow)
	write(t, conn, framed(secondID+"waits"))

	other := dialAs(t, rep.Addresses()[0], wire.Req)
	write(t, other, framed(firstID+"passes"))
	expectReply(t, rep, "passes")
	is.Equal(rep.Stats().Peers[0].Received, uint64(1))
	expectBytes(t, conn, framed(firstID+overflow))
	expectReply(t, rep, "waits")
}

func TestDrainingRepStillReplies(t *testing.T) {
	rep := newRep(t, spcore.RepConfig{Raw: true, SkipResends: true})
	conn := dialAs(t, listen(t, rep, loopback), wire.Req)
	write(t, conn, framed(firstID+"taken"), framed(secondID+"left"))
	reply := expectRequest(t, rep, "taken")
	rep.Drain()
	_, err := rep.RecvMessage(kit.Context(t))
	is.New(t).Equal(err, io.EOF)
	reply("done")
	expectBytes(t, conn, framed(firstID+"done"))
}
