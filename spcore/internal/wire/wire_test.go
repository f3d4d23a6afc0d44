package wire

import (
	"encoding/hex"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/claim"
)

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func frameOf(f Framing, m Message) []byte { return append(f.AppendHead(nil, &m), m.Data...) }

// These bytes are the protocol, as docs/internals/protocol.md shows it. They never change.
func TestGoldenBytes(t *testing.T) {
	m := Message{Header: []byte("h"), Data: []byte("hi"), Seq: 1, Redelivered: true}
	for name, c := range map[string]struct {
		got  []byte
		want string
	}{
		"push":          {AppendHeader(nil, Push), "00 53 50 00 0050 0000"},
		"pull":          {AppendHeader(nil, Pull), "00 53 50 00 0051 0000"},
		"surveyor":      {AppendHeader(nil, Surveyor), "00 53 50 00 0062 0000"},
		"respondent":    {AppendHeader(nil, Surveyor.Peer()), "00 53 50 00 0063 0000"},
		"acked push":    {AppendHeader(nil, Push.Acked()), "00 53 50 00 f000 0000"},
		"acked pull":    {AppendHeader(nil, Pull.Acked()), "00 53 50 00 f001 0000"},
		"tcp message":   {frameOf(Stream, m), "0000000000000002 6869"},
		"ipc message":   {frameOf(IPC, m), "01 0000000000000002 6869"},
		"message":       {frameOf(Acked, m), "0001 00 0000000a 00000002 0000000000000001 01 68 6869"},
		"ack":           {AppendAck(nil, 258), "0001 02 00000008 00000000 0000000000000102"},
		"shutting down": {AppendShuttingDown(nil, &m), "0001 04 0000000a 00000000 0000000000000001 01 68"},
		"hello":         {AppendHello(nil, Hello{4_000_000, 15 * time.Second, 7, Compression{}, Identity{}}), "0001 03 00000001 00000018 01 003d0900 00003a98 0000000000000000 0000000000000007"},
		"tracking hello": {
			AppendHello(nil, Hello{1, 0, 0, Compression{}, Identity{Instance: 2, ParentPID: 3, Grace: time.Second, Dialect: 4, Name: "w"}}),
			"0001 03 00000001 0000002b 01 00000001 00000000 0000000000000001 0000000000000000 0000000000000002 00000003 000003e8 04 01 77",
		},
		"compressing hello": {
			AppendHello(nil, Hello{Compression: Compression{Reads: AllCodecs, Writes: Zstd}}),
			"0001 03 00000001 00000018 01 00000000 00000000 000000000000000e 0000000000000000",
		},
		"stamped message": {
			Acked.AppendHead(nil, &Message{Seq: 1, Header: []byte("h"), Stamp: Stamp{Order: 2, Set: claim.Set{Key: 3}, Ordered: true}}),
			"0001 00 0000001a 00000000 0000000000000001 0e 0000000000000002 0000000000000003 68",
		},
		"message with claims": {
			Acked.AppendHead(nil, &Message{Seq: 1, Stamp: Stamp{Order: 2, Set: claim.Of([]claim.Claim{{Key: 3, Shared: true}, {Key: 4}})}}),
			"0001 00 00000023 00000000 0000000000000001 36 0000000000000002 0000000000000003 01 00 0000000000000004",
		},
		"leftovers": {AppendLeftovers(nil, []claim.Claim{{Shared: true}, {Key: 3}}), "0001 03 00000001 00000013 0a 01 01 0000000000000000 00 0000000000000003"},
		"host":      {AppendHost(nil, Host{1, []uint64{2}}), "0001 03 00000001 00000010 0b 0000000000000001 0000000000000002"},
		"roster": {
			AppendRoster(nil, Roster{Complete: true, Workers: []Member{{Instance: 2, Host: 4, ParentPID: 3, Name: "w"}}}),
			"0001 03 00000001 00000017 0c 01 0000000000000002 0000000000000004 00000003 01 77",
		},
		"status":    {AppendStatus(nil, Status{Leftover: true, Kept: 5}), "0001 03 00000001 0000000d 04 01 0000000000000005 00000000"},
		"confirm":   {AppendConfirms(nil, []uint64{2, 4}), "0001 03 00000001 00000010 05 0000000000000002 0000000000000004"},
		"nack":      {AppendBlame(nil, NackEvent, 5, "no"), "0001 03 00000001 0000000a 06 0000000000000005 6e6f"},
		"credit":    {AppendCredit(nil, Credit{256, 1 << 20}), "0001 03 00000001 0000000c 02 00000100 0000000000100000"},
		"heartbeat": {AppendHeartbeat(nil), "0001 03 00000001 00000000 03"},
	} {
		if string(c.got) != string(unhex(c.want)) {
			t.Errorf("%s: got %x, want %s", name, c.got, c.want)
		}
	}
}

func TestLaterFieldsAreIgnored(t *testing.T) {
	is := is.New(t)
	hello, err := ParseHello(Frame{EventFrame, unhex("01 ff"), unhex("003d0900 00003a98 ffffffffffffffff 0000000000000007 cafe")})
	is.NoErr(err)
	is.Equal(hello, Hello{4_000_000, 15 * time.Second, 7, Compression{AllCodecs, Zstd}, Identity{}})
	credit, err := ParseCredit(Frame{EventFrame, unhex("02"), unhex("00000100 0000000000100000 cafe")})
	is.NoErr(err)
	is.Equal(credit, Credit{256, 1 << 20})
}

func TestBadHeadersNameTheirFault(t *testing.T) {
	for header, want := range map[string]string{
		"GET / HT":                         "ws://",
		"\x16\x03\x01\x02\x00\x01\x00\x01": "tls+tcp://",
		"\x1b[2Jjunk":                      `"\x1b[2Jjunk"`,
		"\x00SP\x01\x00\x50\x00\x00":       "version 1",
		"\x00SP\x00\x00\x50\x00\x01":       "reserved",
	} {
		if _, err := ParseHeader([HeaderLen]byte([]byte(header))); !errors.Is(err, ErrNotSP) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an error with %q", header, err, want)
		}
	}
}

func FuzzHeader(f *testing.F) {
	f.Add(AppendHeader(nil, Push))
	f.Add([]byte("GET / HT"))
	f.Fuzz(func(t *testing.T, b []byte) {
		var header [HeaderLen]byte
		copy(header[:], b)
		if p, err := ParseHeader(header); err == nil {
			is.New(t).Equal(AppendHeader(nil, p), header[:])
		}
	})
}

func FuzzBacktrace(f *testing.F) {
	f.Add(unhex("00000001 80000002 6869"), uint8(2))
	f.Add(unhex("00000001 80000002"), uint8(1))
	f.Add(unhex("8000"), uint8(8))
	f.Fuzz(func(t *testing.T, msg []byte, hops uint8) {
		is := is.New(t)
		backtrace, body, ok := CutBacktrace(msg, int(hops))
		if !ok {
			return
		}
		is.Equal(string(backtrace)+string(body), string(msg))
		is.True(len(backtrace) <= int(hops)*WordLen)
		for at := 0; at < len(backtrace); at += WordLen {
			is.Equal(backtrace[at] >= 0x80, at == len(backtrace)-WordLen) // only the last word is a survey ID
		}
	})
}
