package spcore

import (
	"log/slog"
	"time"
)

const (
	// A plain peer that takes no byte for stallTicks ticks of stallTick is set aside.
	stallTick  = time.Second
	stallTicks = 3
	// maxStallCuts stops a message that is slow everywhere from being moved for ever.
	maxStallCuts = 2
)

// stallWatch follows whether a plain peer reads.
type stallWatch struct {
	watching      bool // with the link's ticker
	writtenAtTick uint64
	stalledTicks  int
}

func (p *pushLink) watchForStall() {
	if !p.stall.watching && !p.peer.Acknowledged {
		p.stall.watching = true
		p.ticker.Reset(stallTick)
	}
}

// checkStall sets aside a plain peer that has stopped reading while another is idle.
// What waits for it would otherwise hold up a sender that confirms in order.
// The peer keeps what was written, finds the stream's end behind that, and hangs
// up; then it can connect again.
func (p *pushLink) checkStall() {
	if p.out.Unwritten() == 0 {
		p.stall.watching, p.stall.stalledTicks = false, 0
		p.ticker.Stop()
		return
	}
	if written := p.out.Written(); written != p.stall.writtenAtTick {
		p.stall.writtenAtTick, p.stall.stalledTicks = written, 0
		return
	}
	p.stall.stalledTicks++
	idle := false
	for other := range p.socket.pushLinks {
		idle = idle || other.worker != nil && !other.retired && other.Ready() && other.out.Unwritten() == 0
	}
	if p.stall.stalledTicks >= stallTicks && p.out.Oldest().Cuts < maxStallCuts && idle {
		p.socket.log.warn("peer has stopped reading; its queue goes to others",
			peerAttr(p.peer.Address), slog.Int("messages", p.out.Held()))
		p.endWriting()
		p.afterWrite()
	}
}
