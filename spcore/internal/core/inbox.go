package core

// Inbox holds a socket's received messages until callers take them. Each link adds
// to a [RecvQueue] of its own, and callers take from a [FairQueue] over those. The
// messages stay in the buffers into which they were read. R is the role of the links.
type Inbox[R any] struct {
	// FairQueue has the links that no other has.
	FairQueue[R]
	// Pinned has a queue for the links of each pinned poller. They are in use only
	// while there are servers: see AddServers.
	Pinned []*FairQueue[R]

	all     []*FairQueue[R] // the main one, and Pinned
	socket  *Socket
	depth   int // messages for each link; 0 for the default
	drained func() bool
	servers int
	bytes   int
	starved []*RecvQueue[R] // paused because bytes has reached MaxQueueBytes
}

// Init prepares the inbox of a new socket. Once drained, unless it is nil, reports
// that no further message can come, Await returns io.EOF.
func (in *Inbox[R]) Init(s *Socket, depth int, drained func() bool) {
	in.socket, in.depth, in.drained, in.inbox = s, depth, drained, in
	in.all = []*FairQueue[R]{&in.FairQueue}
	for _, p := range s.pollers.Pinned() {
		in.all = append(in.all, &FairQueue[R]{inbox: in, pinned: p})
	}
	in.Pinned = in.all[1:]
}

func (in *Inbox[R]) fairQueueOf(l *Link) *FairQueue[R] {
	if in.servers > 0 && l.Placement.Index >= 0 {
		return in.Pinned[l.Placement.Index]
	}
	return &in.FairQueue
}

// AddServers changes the number of callers that take from all of Pinned too.
func (in *Inbox[R]) AddServers(n int) {
	in.servers += n
	for _, f := range in.all {
		for range f.turns.Len() {
			q := f.turns.PopFront()
			q.fair = in.fairQueueOf(q.link)
			q.fair.turns.PushBack(q)
		}
	}
	in.Wake()
}

// freed resumes the links that MaxQueueBytes had paused, once half of it is free.
func (in *Inbox[R]) freed(bytes int) {
	in.bytes -= bytes
	if len(in.starved) == 0 || in.bytes > in.socket.cfg.MaxQueueBytes/2 {
		return
	}
	for _, q := range in.starved {
		q.starved = false
		q.link.Resume()
	}
	in.starved = nil
}

// Wake has every caller of Await look again.
func (in *Inbox[R]) Wake() {
	for _, f := range in.all {
		f.receivers.WakeAll()
		f.borrower.interrupt()
	}
}

// Discard drops all messages. If refused is set, they count as that.
func (in *Inbox[R]) Discard(refused bool) {
	for _, f := range in.all {
		for !f.Empty() {
			q := f.turns.Front()
			if refused {
				q.link.Counts.Refused += uint64(q.count)
			}
			q.Discard(nil)
		}
	}
}

// Close drops what nobody took.
func (in *Inbox[R]) Close() {
	in.Discard(false)
	for _, f := range in.all {
		f.borrower.stopWatching()
	}
}
