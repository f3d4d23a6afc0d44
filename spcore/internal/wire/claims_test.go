package wire

import (
	"math"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
)

func TestALongListOfLeftoversCrossesInSmallFrames(t *testing.T) {
	is := is.New(t)
	var want []claim.Claim
	for key := range uint64(MaxLeftoverClaims) {
		want = append(want, claim.Claim{Key: key, Shared: key%2 == 0})
	}
	got := []claim.Claim{{Key: 1}} // an earlier list
	var last Frame
	for b := AppendLeftovers(nil, want); len(b) > 0; b = b[PreambleLen+len(last.Header)+len(last.Payload):] {
		preamble, err := ParsePreamble(b)
		is.NoErr(err)
		is.True(preamble.HeaderLen+preamble.PayloadLen <= MaxHelloLen)
		last = preamble.Frame(b[PreambleLen:])
		got, err = ParseLeftovers(last, got)
		is.NoErr(err)
	}
	is.Equal(got, want)
	_, err := ParseLeftovers(last, got)
	is.True(err != nil)
}

func TestARosterThatIsCutShortIsNotComplete(t *testing.T) {
	is := is.New(t)
	roster := Roster{Complete: true, Workers: []Member{{Instance: 1, Host: 4, Name: "a"}, {Instance: 2, ParentPID: 3}}}
	whole := roster.Append(nil, math.MaxInt)
	is.Equal(ParseRoster(whole), roster)
	is.Equal(ParseRoster(whole[:len(whole)-1]), Roster{Workers: roster.Workers[:1]})
	is.Equal(ParseRoster(roster.Append(nil, len(whole)-1)), Roster{Workers: roster.Workers[:1]})
}

// Whatever a peer sends, what is read from it can be sent on.
func FuzzClaims(f *testing.F) {
	f.Add(byte(0x36), unhex("0000000000000002 0000000000000003 02 00 0000000000000004 01 0000000000000000 68"))
	f.Add(byte(0x24), unhex("0000000000000000 ff 00"))
	f.Add(byte(0x44), unhex("0000000000000003"))
	f.Fuzz(func(t *testing.T, flags byte, b []byte) {
		ParseRoster(b)
		ParseHost(Frame{Payload: b})
		_, _ = ParseLeftovers(Frame{Payload: b}, nil)
		sender := &Hello{Identity: Identity{Claims: true}}
		m, again := Message{Header: b, flags: flags}, Message{}
		m.CutStamp(sender)
		Acked.Cut(Acked.AppendHead(nil, &m), &again)
		again.CutStamp(sender)
		is := is.New(t)
		is.True(m.Stamp.Len() <= MaxStampLen)
		is.Equal(again.Stamp, m.Stamp)
		is.Equal(string(again.Header), string(m.Header))
	})
}
