package wire

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/matryer/is"
)

// decode feeds stream to a decoder in reads of up to step bytes, and describes what comes out.
func decode(framing Framing, limit int, stream []byte, step int) (items []string, err error) {
	d := NewDecoder(framing, limit, MaxRead)
	defer d.Close()
	for len(stream) > 0 {
		n := copy(d.Space(false), stream[:min(step, len(stream))])
		stream = stream[n:]
		d.Filled(n)
		for item := (Item{Kind: Messages}); item.Kind != NeedMore; {
			if item, err = d.Next(); err != nil {
				return items, err
			}
			switch item.Kind {
			case Oversize:
				items = append(items, fmt.Sprint("oversize ", item.Size))
			case Skipped:
				items = append(items, "began with "+string(item.Start))
			case Control:
				_, _ = ParseHello(item.Frame)
				_, _ = ParseCredit(item.Frame)
				_, _ = ParseStatus(item.Frame)
				_, _, _ = ParseBlame(item.Frame)
				_, _ = item.Frame.Seq()
				items = append(items, fmt.Sprint("control ", item.Frame.Type))
			}
			for frames := item.Run.Frames; len(frames) > 0; {
				var m Message
				frames = framing.Cut(frames, &m)
				items = append(items, string(m.Header)+string(m.Data))
			}
		}
	}
	return items, nil
}

func TestMessagesSurviveAnySplit(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, framing := range []Framing{Stream, IPC, Acked} {
		var stream []byte
		var want []string
		for i, size := range []int{0, 1, 100, minRead - 8, 0, 70_000, 5, MaxRead + 1, 1 << 20, 3} {
			data := make([]byte, size)
			for j := range data {
				data[j] = byte(random.Uint32())
			}
			stream = append(stream, frameOf(framing, Message{Data: data, Seq: uint64(i + 1)})...)
			want = append(want, string(data))
			if framing == Acked && i%3 == 0 {
				stream, want = AppendHeartbeat(stream), append(want, "control 3")
			}
		}
		for _, step := range []int{7, 11, 4096, len(stream)} {
			if got, err := decode(framing, 1<<20, stream, step); err != nil || !slices.Equal(got, want) {
				t.Errorf("framing %d in steps of %d: %d of %d items, error %v", framing, step, len(got), len(want), err)
			}
		}
	}
}

func TestOversizeIsSkipped(t *testing.T) {
	is := is.New(t)
	stream := slices.Concat(frameOf(IPC, Message{Data: []byte("1234")}), frameOf(IPC, Message{Data: []byte("12345")}), frameOf(IPC, Message{Data: []byte("z")}))
	for step := 1; step <= len(stream); step++ {
		got, err := decode(IPC, 4, stream, step)
		is.NoErr(err)
		is.Equal(got, []string{"1234", "oversize 5", "began with 1234", "z"})
	}
}

func TestViolationsFollowTheGoodMessages(t *testing.T) {
	for name, c := range map[string]struct {
		framing Framing
		bad     string
	}{
		"absurd length":    {Stream, "0000000100000001"},
		"ipc type":         {IPC, "02 0000000000000000"},
		"version":          {Acked, "0002 00 00000009 00000000"},
		"type":             {Acked, "0001 05 00000000 00000000"},
		"above 16 MiB":     {Acked, "0001 00 00000009 00fffff8"},
		"lengths overflow": {Acked, "0001 00 ffffffff 00000002"},
		"short header":     {Acked, "0001 00 00000008 00000000"},
		"sequence gap":     {Acked, "0001 00 00000009 00000000 0000000000000003 00"},
	} {
		stream := append(frameOf(c.framing, Message{Data: []byte("good"), Seq: 1}), unhex(c.bad)...)
		if got, err := decode(c.framing, 1<<30, stream, len(stream)); !errors.Is(err, ErrProtocol) || !slices.Equal(got, []string{"good"}) {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestLargestFrameIsAccepted(t *testing.T) {
	is := is.New(t)
	got, err := decode(Acked, MaxFrameBody, frameOf(Acked, Message{Data: make([]byte, MaxAckedMessage), Seq: 1}), 1<<20)
	is.NoErr(err)
	is.Equal(len(got[0]), MaxAckedMessage)
}

func TestMemoryFollowsBytesReceived(t *testing.T) {
	is := is.New(t)
	d := NewDecoder(Stream, 1<<30, MaxRead)
	defer d.Close()
	for _, part := range [][]byte{Stream.AppendLength(nil, 1<<30), {1}, {2}} {
		space := d.Space(false)
		is.True(len(space) < 2*minRead)
		d.Filled(copy(space, part))
		item, err := d.Next()
		is.NoErr(err)
		is.Equal(item.Kind, NeedMore)
	}
}

// fuzzFraming checks that how a stream is split changes nothing.
func fuzzFraming(f *testing.F, framings ...Framing) {
	for _, framing := range framings {
		f.Add(frameOf(framing, Message{Header: []byte("h"), Data: []byte("hi"), Seq: 1}), uint8(3))
		f.Add(frameOf(framing, Message{Data: bytes.Repeat([]byte{1}, 70), Seq: 1}), uint8(0))
	}
	f.Add(AppendAck(AppendCredit(AppendHello(nil, Hello{}), Credit{}), 1), uint8(9))
	f.Fuzz(func(t *testing.T, stream []byte, step uint8) {
		is := is.New(t)
		for _, framing := range framings {
			whole, wholeErr := decode(framing, 64, stream, len(stream))
			split, splitErr := decode(framing, 64, stream, int(step)+1)
			is.Equal(whole, split)
			// A gap in the sequence shows early only to a reader that has the number.
			is.True(splitErr == nil || wholeErr != nil)
		}
	})
}

func FuzzPlainFraming(f *testing.F) { fuzzFraming(f, Stream, IPC) }
func FuzzAckedFraming(f *testing.F) { fuzzFraming(f, Acked) }
