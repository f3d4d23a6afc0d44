package spcore

import (
	"cmp"
	"math"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	// defaultRecvQueueSize is the number of waiting messages at which a link stops reading.
	defaultRecvQueueSize = 128
	// pinnedRecvQueueBytes takes its place on a pinned link. One read can bring
	// more than that many, and worker and receiver would wait for each other in turn.
	pinnedRecvQueueBytes = 2 << 20
)

// inbox holds received messages until callers take them, one from each link in
// turn. Messages stay in the buffers into which they were read. P is the role
// of the links.
type inbox[P any] struct {
	socket *socket
	depth  int // messages per link; 0 for the default
	// drained, if set, reports that no further message can come.
	drained func() bool

	bytes   int
	starved []*feed[P] // paused because bytes is at its limit

	desk[P]
	// While there are servers, the links of each pinned worker have a desk of their own.
	pinned  []*desk[P]
	servers int
}

// feed is one link's part of an inbox.
type feed[P any] struct {
	inbox *inbox[P]
	desk  *desk[P] // while it holds messages
	link  *link
	role  P

	head    wire.Run
	runs    deque.Deque[wire.Run]
	starved bool

	// Reading stops when count or bytes reaches its limit, and resumes at half of it.
	count, maxCount int
	bytes, maxBytes int
}

func (in *inbox[P]) newFeed(l *link, role P) feed[P] {
	f := feed[P]{inbox: in, link: l, role: role, maxCount: cmp.Or(in.depth, defaultRecvQueueSize), maxBytes: math.MaxInt}
	if in.depth == 0 && l.placement.CPU >= 0 {
		f.maxCount, f.maxBytes = math.MaxInt, pinnedRecvQueueBytes
	}
	return f
}

func (f *feed[P]) full() bool { return f.count >= f.maxCount || f.bytes >= f.maxBytes }

// wantsInput implements part of role.
func (f *feed[P]) wantsInput() bool {
	in := f.inbox
	if f.full() {
		return false
	}
	full := in.bytes >= in.socket.opts.MaxQueueBytes
	if full && !f.starved {
		f.starved = true
		in.starved = append(in.starved, f)
	}
	return !full
}

// add queues a run that has just been read.
func (f *feed[P]) add(run wire.Run) {
	in := f.inbox
	f.link.counts.Received += uint64(run.Count)
	if in.socket.closed {
		return
	}
	run.Buffer.RetainN(run.Count) // each message takes one along
	if f.count == 0 {
		f.head, f.desk = run, in.deskOf(f.link)
		f.desk.turns.PushBack(f)
	} else {
		f.runs.PushBack(run)
	}
	f.count += run.Count
	f.bytes += run.Cost
	in.bytes += run.Cost

	// While a receiver has the poller, it is the one who reads the polled links.
	if f.desk.polling == nil || !f.link.placement.Polled {
		f.desk.wakeOne()
	}
}

// take decodes the feed's oldest message into m, and returns a reference to its memory.
func (f *feed[P]) take(m *wire.Message) *pool.Buffer {
	f.head.Frames = f.link.framing.Cut(f.head.Frames, m)
	f.count--
	if f.count == f.maxCount/2 {
		f.link.resume()
	}
	buffer := f.head.Buffer
	if len(f.head.Frames) > 0 {
		return buffer
	}
	if f.bytes > f.maxBytes/2 && f.bytes-f.head.Cost <= f.maxBytes/2 {
		f.link.resume()
	}
	f.bytes -= f.head.Cost
	f.inbox.freed(f.head.Cost)
	if f.count > 0 {
		f.head = f.runs.PopFront()
	} else {
		f.head = wire.Run{}
	}
	return buffer
}

// discard empties the feed, and shows each message to visit.
func (f *feed[P]) discard(visit func(*wire.Message)) {
	if f.count == 0 {
		return
	}
	turns := &f.desk.turns
	turns.Remove(turns.Index(func(other *feed[P]) bool { return other == f }))
	for f.count > 0 {
		var m wire.Message
		buffer := f.take(&m)
		visit(&m)
		buffer.Release()
	}
}

func (in *inbox[P]) freed(bytes int) {
	in.bytes -= bytes
	if len(in.starved) == 0 || in.bytes > in.socket.opts.MaxQueueBytes/2 {
		return
	}
	for _, f := range in.starved {
		f.starved = false
		f.link.resume()
	}
	in.starved = nil
}

// wake implements pattern.
func (in *inbox[P]) wake() {
	in.wakeAll()
	for _, d := range in.pinned {
		d.wakeAll()
	}
}

// close drops what nobody took.
func (in *inbox[P]) close() {
	for _, d := range append([]*desk[P]{&in.desk}, in.pinned...) {
		for !d.empty() {
			d.turns.Front().discard(func(*wire.Message) {})
		}
		d.stopWatching()
	}
}

// await returns nil once the main desk has a message. It may release the mutex.
func (in *inbox[P]) await(p *patience) error { return in.awaitAt(&in.desk, p) }

// deskOf returns where the messages of l wait.
func (in *inbox[P]) deskOf(l *link) *desk[P] {
	if in.servers > 0 && l.placement.Worker >= 0 {
		return in.pinned[l.placement.Worker]
	}
	return &in.desk
}

// addServers changes the number of callers that serve the pinned desks, and moves the feeds to match.
func (in *inbox[P]) addServers(n int) {
	in.servers += n
	for _, d := range append([]*desk[P]{&in.desk}, in.pinned...) {
		for range d.turns.Len() {
			f := d.turns.PopFront()
			f.desk = in.deskOf(f.link)
			f.desk.turns.PushBack(f)
		}
	}
	in.wake()
}
