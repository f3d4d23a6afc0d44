package spcore

import (
	"log/slog"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/sendq"
)

const (
	// A plain peer rests once its queue has not moved for stallTicks ticks of stallTick.
	stallTick  = time.Second
	stallTicks = 3
	// maxStallCuts stops a message that is slow everywhere from being moved for ever.
	maxStallCuts = 2
)

// stallWatch keeps a plain peer that is behind from holding up the others. What
// waits for it would hold up a sender that confirms in order.
type stallWatch struct {
	watching bool // with the link's ticker

	// What the last tick saw, and for how many ticks the queue has stood still,
	// and the kernel's buffer too.
	written           uint64
	unsent            int
	blocked, standing int

	// While a link rests it gets no messages, until the kernel holds only wakeAt bytes.
	endRest func()
	wakeAt  int
}

func (w *stallWatch) resting() bool { return w.endRest != nil }

func (p *pushLink) watchForStall() {
	if !p.stall.watching && !p.peer.Acknowledged {
		p.stall.watching = true
		p.ticker.Reset(stallTick)
	}
}

func (p *pushLink) checkStall() {
	w, written, unsent := &p.stall, p.out.Written(), p.conn.Unsent()
	if p.out.Unwritten() == 0 && (!w.resting() || unsent <= w.wakeAt) || p.writeEnded {
		p.endStall()
		return
	}
	if w.blocked++; written != w.written {
		w.blocked = 0
	}
	if w.standing++; written != w.written || unsent != w.unsent {
		w.standing = 0
	}
	w.written, w.unsent = written, unsent
	switch {
	case w.blocked < stallTicks || !p.socket.hasIdlePeer():
	case !w.resting():
		p.rest()
	case time.Duration(w.standing)*stallTick >= p.socket.opts.PeerTimeout:
		p.giveWay()
	}
}

func (s *PushSocket) hasIdlePeer() bool {
	for p := range s.pushLinks {
		if p.worker != nil && !p.retired && p.Ready() && p.out.Unwritten() == 0 {
			return true
		}
	}
	return false
}

// rest has the kernel take the link's queue if it can, and leaves the peer to
// work that off. A peer that reads slowly cannot be told from a frozen one.
func (p *pushLink) rest() {
	p.socket.log.info("peer is behind; it gets no more until it has caught up", peerAttr(p.peer.Address))
	p.stall.wakeAt, p.stall.endRest = p.stall.unsent/2, sendq.Stretch(p.conn)
	p.conn.RequestFlush()
}

func (p *pushLink) endStall() {
	if p.stall.resting() {
		p.stall.endRest()
	}
	p.stall = stallWatch{}
	p.ticker.Stop()
	p.rejoin()
	p.socket.dispatch()
}

// giveWay moves what still waits for a peer that has taken nothing for
// PeerTimeout. The peer keeps what was written, finds the stream's end behind
// that, and hangs up; then it can connect again.
func (p *pushLink) giveWay() {
	if p.out.Unwritten()+p.socket.router.Waiting() > 0 && p.out.Oldest().Cuts < maxStallCuts {
		p.socket.log.warn("peer has stopped reading; its queue goes to others",
			peerAttr(p.peer.Address), slog.Int("messages", p.out.Held()))
		p.endWriting()
		p.afterWrite()
	}
}
