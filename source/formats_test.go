package source

import (
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/backchannel"
)

// Users have stored these. They must be read for ever.
const (
	goldenLivePosition    = "sp1:000102030405060708090a0b0c0d0e0f:1"
	goldenRelayPosition   = "sp1:000102030405060708090a0b00000002:1"
	goldenJournalPosition = "spj1:000102030405060708090a0b0c0d0e0f:18446744073709551615"
	goldenEntry           = "\x01\x01\x0e127.0.0.1:5555\x04name\x06headerpayload"
	goldenEntryV2         = "\x02\x02\xac\x02\x01a\x00\x06sender\x06headerpayload"
)

func TestGoldenPositions(t *testing.T) {
	is := is.New(t)
	id := [16]byte{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}
	for text, want := range map[string]struct {
		stream stream
		seq    uint64
	}{goldenLivePosition: {stream{liveKind, id}, 1}, goldenJournalPosition: {stream{journalKind, id}, 1<<64 - 1}} {
		s, seq, ok := parsePosition(opencdc.Position(text))
		is.True(ok && s == want.stream && seq == want.seq)
		is.Equal(string(s.position(seq)), text)
	}
}

func TestALiveStreamTakesItsNameAndJournalsFromTheStoredPosition(t *testing.T) {
	is := is.New(t)
	s, journals := newLiveStream(opencdc.Position(goldenRelayPosition))
	is.Equal(journals, byte(2))
	position := s.noting(1).position(7)
	is.True(strings.HasPrefix(string(position), "sp1:000102030405") && strings.HasSuffix(string(position), "00000001:7"))
	is.True(string(s.noting(2).position(1)) != goldenRelayPosition)
	name, ok := backchannel.NameOf(position)
	is.True(ok && name == s.name())

	_, journals = newLiveStream(opencdc.Position(goldenLivePosition)) // all of its ID is random
	is.Equal(journals, byte(0))
}

func TestGoldenEntry(t *testing.T) {
	is := is.New(t)
	m, err := parseEntry([]byte(goldenEntry))
	is.NoErr(err)
	is.Equal(m, message{peer: "127.0.0.1:5555", peerName: "name", header: []byte("header"), payload: []byte("payload"), redelivered: true})
	is.Equal(string(appendEntry(nil, &m)), goldenEntry)
	m, err = parseEntry([]byte(goldenEntryV2))
	is.NoErr(err)
	is.Equal(m, message{peer: "a", origin: "sender", sequence: 300, resent: true, header: []byte("header"), payload: []byte("payload")})
	is.Equal(string(appendEntry(nil, &m)), goldenEntryV2)
	_, err = parseEntry([]byte("\x03" + goldenEntry[1:]))
	is.True(err != nil)
}

func FuzzPosition(f *testing.F) {
	for _, seed := range []string{goldenLivePosition, goldenJournalPosition, "", "1234", "spj2::"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if s, seq, ok := parsePosition(text); ok {
			again, seqAgain, ok := parsePosition(s.position(seq))
			is.New(t).True(ok && again == s && seqAgain == seq)
		}
	})
}

func FuzzEntry(f *testing.F) {
	f.Add([]byte(goldenEntry))
	f.Add([]byte(goldenEntryV2))
	f.Add([]byte("\x01\x00\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"))
	f.Fuzz(func(t *testing.T, entry []byte) {
		if m, err := parseEntry(entry); err == nil {
			again, err := parseEntry(appendEntry(nil, &m))
			is.New(t).NoErr(err)
			is.New(t).Equal(again, m)
		}
	})
}
