package wire

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
)

const (
	// AbsurdLength is the length above which a plain peer is taken to be
	// sending something other than SP.
	AbsurdLength uint64 = 1 << 32

	minRead = 2 << 10
	// MaxRead is the most that a Decoder asks for when no larger frame is under way.
	MaxRead = 256 << 10
	// idleRead caps the buffer that a blocking reader holds between messages.
	idleRead = 8 << 10
	// growth is how far a buffer may run ahead of the bytes received for it.
	growth = 4
)

// ItemKind says which field of an [Item] is set.
type ItemKind uint8

// The item kinds.
const (
	// NeedMore means that nothing complete is left.
	NeedMore ItemKind = iota
	// Messages means that Item.Run is set.
	Messages
	// Control means that Item.Frame is set.
	Control
	// Oversize means that a plain message of Item.Size bytes is being skipped.
	Oversize
	// Skipped means that the last of that message has arrived. Item.Size and Item.Start are set.
	Skipped
)

// Item is the next thing in the stream. Its memory is the decoder's until the
// next call; retain Run.Buffer to keep a run.
type Item struct {
	Kind  ItemKind
	Run   Run
	Frame Frame
	Size  uint64
	// Start is the first word of a skipped message, which in a reply names the request.
	Start []byte
}

// Run is a row of whole, checked message frames, left where they were read.
// [Framing.Cut] takes them apart.
type Run struct {
	Buffer *pool.Buffer
	Frames []byte
	Count  int
	// Cost is the memory that keeping the run adds: the whole buffer for its
	// first run, and nothing for later ones.
	Cost int
}

// Decoder finds the frames in a byte stream. It waits either for a prefix or
// for the rest of the frame that the prefix announced. Whole frames are never
// copied; an unfinished one moves if it would not fit its buffer.
//
// The caller reads into Space, reports the count to Filled, and calls Next
// until it yields NeedMore.
type Decoder struct {
	framing Framing
	limit   int
	maxRead int
	most    int // see Limit

	buf        *pool.Buffer
	start, end int  // the bytes of buf that are not decoded yet
	charged    bool // a Run has carried the cost of buf

	need     int    // size of the unfinished frame; 0 while waiting for a prefix
	skip     uint64 // bytes left of an oversize message
	skipped  Item   // what to return at its end
	seq      uint64 // of the last Message frame
	readSize int    // follows the size of recent reads
	lastSize int    // of the last frame that took several reads
	largest  int    // of all such frames
}

// NewDecoder returns a decoder for messages of up to limit bytes. It asks for
// reads of about maxRead bytes at most.
func NewDecoder(framing Framing, limit, maxRead int) *Decoder {
	return &Decoder{framing: framing, limit: limit, maxRead: min(max(maxRead, minRead), MaxRead), most: math.MaxInt, readSize: minRead}
}

// Space returns the memory for the next read. A reader that may block holds on
// to it, so between messages it gets little.
func (d *Decoder) Space(mayBlock bool) []byte {
	pending := d.end - d.start
	if d.buf != nil {
		room := len(d.buf.Bytes) - d.end
		fits := d.start == 0 || d.start+d.need <= len(d.buf.Bytes)
		if fits && (room >= minRead || room > 0 && pending >= minRead) {
			return d.window()
		}
	}
	size := d.readSize
	if mayBlock && pending == 0 && d.skip == 0 {
		size = min(size, idleRead)
	}
	// The length in a prefix is only a claim; memory follows what has arrived.
	d.move(min(max(size, min(d.need, max(growth*pending, d.lastSize))), d.most))
	return d.window()
}

// window is the free part of the buffer, but little more than finishes a large
// frame: what a read brings of the next one has to be kept, whatever the limit.
func (d *Decoder) window() []byte {
	if d.need <= d.readSize {
		return d.buf.Bytes[d.end:]
	}
	return d.buf.Bytes[d.end:min(len(d.buf.Bytes), d.start+d.need+minRead)]
}

// move takes what is not decoded to a buffer of size, or one that leaves room for a read.
func (d *Decoder) move(size int) {
	pending := d.end - d.start
	next := pool.Get(max(size, pending+minRead))
	if d.buf != nil {
		copy(next.Bytes, d.buf.Bytes[d.start:d.end])
		d.buf.Release()
	}
	d.buf, d.start, d.end, d.charged = next, 0, pending, false
}

// Limit keeps the buffer to about most bytes from now on, or to what has arrived
// if that is more. It must not come between Space and the last Next.
func (d *Decoder) Limit(most int) {
	d.most = most
	if d.buf != nil && len(d.buf.Bytes) > pool.Size(max(most, d.end-d.start+minRead)) {
		d.move(0)
	}
}

// Unfinished returns how many bytes of the next frame have arrived, and its size, or 0 if that is not known.
func (d *Decoder) Unfinished() (arrived, size int) { return d.end - d.start, d.need }

// Largest returns the size of the largest finished frame that took several reads.
func (d *Decoder) Largest() int { return d.largest }

// Filled reports that n bytes were read into Space.
func (d *Decoder) Filled(n int) {
	d.end += n
	if d.end == len(d.buf.Bytes) {
		d.readSize = min(d.readSize*growth, d.maxRead)
	} else {
		d.readSize = min(max(2*n, d.readSize/2, minRead), d.maxRead)
	}
}

// Close gives up the decoder's memory and any unfinished frame in it.
func (d *Decoder) Close() {
	d.buf.Release()
	d.buf, d.start, d.end = nil, 0, 0
}

// Next returns the next item. Messages that come before an error are returned first.
func (d *Decoder) Next() (Item, error) {
	if d.skip > 0 && d.start < d.end {
		n := int(min(d.skip, uint64(d.end-d.start)))
		d.skipped.Start = append(d.skipped.Start, d.buf.Bytes[d.start:][:min(n, WordLen-len(d.skipped.Start))]...)
		d.start += n
		d.skip -= uint64(n)
		if d.skip == 0 {
			return d.skipped, nil
		}
	}
	if d.start == d.end {
		d.Close()
		return Item{}, nil
	}
	b := d.buf.Bytes[d.start:d.end]
	if d.need > len(b) {
		return Item{}, nil
	}
	if d.need > 0 {
		d.lastSize, d.largest, d.need = d.need, max(d.largest, d.need), 0
	}
	if d.framing == Acked {
		return d.nextAcked(b)
	}
	return d.nextPlain(b)
}

func (d *Decoder) nextPlain(b []byte) (Item, error) {
	prefix := LengthLen
	if d.framing == IPC {
		prefix++
	}
	at, count := 0, 0
	for len(b)-at >= prefix {
		size := binary.BigEndian.Uint64(b[at+prefix-LengthLen:])
		badType := d.framing == IPC && b[at] != ipcMessageType
		if !badType && size <= uint64(min(d.limit, len(b)-at-prefix)) {
			at += prefix + int(size)
			count++
			continue
		}
		if count > 0 {
			break
		}
		switch {
		case badType:
			return Item{}, fmt.Errorf("%w: ipc message type %d, expected %d", ErrProtocol, b[0], ipcMessageType)
		case size > AbsurdLength:
			return Item{}, fmt.Errorf("%w: absurd message length %d", ErrProtocol, size)
		case size > uint64(d.limit):
			d.start += prefix
			d.skip, d.skipped = size, Item{Kind: Skipped, Size: size, Start: d.skipped.Start[:0]}
			return Item{Kind: Oversize, Size: size}, nil
		}
		d.need = prefix + int(size)
		break
	}
	return d.run(b[:at], count), nil
}

func (d *Decoder) nextAcked(b []byte) (Item, error) {
	at, count := 0, 0
	for len(b)-at >= PreambleLen {
		p, err := d.checkFrame(b[at:])
		size := PreambleLen + p.HeaderLen + p.PayloadLen
		whole := size <= len(b)-at
		if err == nil && whole && p.Type == MessageFrame {
			at += size
			count++
			d.seq++
			continue
		}
		if count > 0 {
			break
		}
		switch {
		case err != nil:
			return Item{}, err
		case whole:
			d.start += size
			return Item{Kind: Control, Frame: p.Frame(b[PreambleLen:])}, nil
		}
		d.need = size
		break
	}
	return d.run(b[:at], count), nil
}

// checkFrame checks as much of the frame at the start of b as has arrived.
func (d *Decoder) checkFrame(b []byte) (Preamble, error) {
	p, err := ParsePreamble(b)
	if err != nil {
		return p, err
	}
	size := p.HeaderLen + p.PayloadLen - envelopeLen
	switch {
	case p.Type == ShuttingDownFrame: // its size is that of our own header
	case p.Type != MessageFrame && size <= MaxHelloLen:
	case size > d.limit:
		err = fmt.Errorf("%w: frame of %d bytes, but our hello allows %d", ErrProtocol, size, d.limit)
	case p.Type != MessageFrame:
	case p.HeaderLen < envelopeLen:
		err = fmt.Errorf("%w: message header of %d bytes", ErrProtocol, p.HeaderLen)
	case len(b) >= MaxPrefixLen:
		if seq := binary.BigEndian.Uint64(b[PreambleLen:]); seq != d.seq+1 {
			err = fmt.Errorf("%w: message %d follows %d", ErrProtocol, seq, d.seq)
		}
	}
	return p, err
}

func (d *Decoder) run(frames []byte, count int) Item {
	if count == 0 {
		return Item{}
	}
	d.start += len(frames)
	run := Run{Buffer: d.buf, Frames: frames, Count: count}
	if !d.charged {
		run.Cost, d.charged = len(d.buf.Bytes), true
	}
	return Item{Kind: Messages, Run: run}
}
