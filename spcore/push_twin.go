package spcore

import (
	"errors"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

var errSucceeded = errors.New("the peer does not answer, and another has come under its name")

// twinWatch tells a worker that has restarted without closing its connection
// from a second worker of the same name. The new link waits while the old one is pinged.
type twinWatch struct {
	rival    *pushLink
	deadline time.Duration // by the router's time
	// pinged is set while a newer link waits for this one to speak, and shared once it has.
	pinged, shared bool
}

func (p *pushLink) findTwin() {
	p.twin.rival = nil
	for old := range p.socket.pushLinks {
		if old.peer.ID == p.peer.ID {
			return
		}
		if p.hello.Name == "" || old.hello.Name != p.hello.Name || old.hello.Instance == p.hello.Instance {
			continue
		}
		if p.twin.shared = old.twin.shared; !p.twin.shared {
			// A peer that has stopped reading misses the ping, but still sends heartbeats.
			p.twin.rival, p.twin.deadline = old, p.socket.router.Now()+old.beat()*3/2+tickInterval
			old.twin.pinged = true
			old.signal(wire.PingEvent)
		}
		return
	}
}

func (p *pushLink) provedAlive() {
	if !p.twin.pinged {
		return
	}
	if p.twin.pinged = false; !p.retired {
		p.socket.log.warn("two live workers have the same name; give each its own, or their keys wait longer after a fault", p.workerAttr())
	}
	for other := range p.socket.pushLinks {
		if other.twin.rival == p {
			other.twin.rival, other.twin.shared, p.twin.shared = nil, true, true
			other.enlist()
		}
	}
}

func (p *pushLink) checkTwin() {
	if p.twin.rival != nil && p.socket.router.Now() >= p.twin.deadline {
		p.twin.rival.end(errSucceeded)
	}
}

// releaseTwins lets the links go on that waited for this one, which has ended.
func (p *pushLink) releaseTwins() {
	for other := range p.socket.pushLinks {
		if other.twin.rival == p {
			other.findTwin()
			other.enlist()
		}
	}
}
