package ack

import (
	"errors"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

var errSuperseded = errors.New("the peer does not answer, and another has come under its name")

// namesakeCheck is needed when a new link has the name of a live one. Either the
// worker has restarted without closing its connection, or two workers have one name.
// To tell which, the old link is pinged, and the new one gets no work meanwhile.
type namesakeCheck struct {
	// older is the link that this one waits for, until deadline by the router's time.
	older    *Outbound
	deadline time.Duration
	// pinged is set while a newer link waits for this one to speak.
	pinged bool
	// shared is set once it is known that two live workers have this name.
	shared bool
}

func (o *Outbound) findNamesake() {
	o.namesake.older = nil
	for _, old := range o.sender.links {
		if old == o {
			return
		}
		if o.hello.Name == "" || old.hello.Name != o.hello.Name || old.hello.Instance == o.hello.Instance {
			continue
		}
		o.namesake.shared = old.namesake.shared
		if !o.namesake.shared {
			// A peer that has stopped reading misses the ping, but still sends heartbeats.
			o.namesake.older, o.namesake.deadline = old, o.router.Now()+old.link.BeatInterval()*3/2+route.TickInterval
			old.namesake.pinged = true
			old.signal(wire.PingEvent)
		}
		return
	}
}

// noteAlive is called for each frame. After a ping, it shows that both workers are alive.
func (o *Outbound) noteAlive() {
	if !o.namesake.pinged {
		return
	}
	o.namesake.pinged = false
	if !o.retired {
		o.sender.cfg.Log.Warn("two live workers have the same name; give each its own, or their keys wait longer after a fault", o.attr())
	}
	for _, newer := range o.sender.links {
		if newer.namesake.older == o {
			newer.namesake.older, newer.namesake.shared, o.namesake.shared = nil, true, true
			newer.join()
		}
	}
}

// checkNamesake ends the old link if it has not answered in time.
func (o *Outbound) checkNamesake() {
	if old := o.namesake.older; old != nil && o.router.Now() >= o.namesake.deadline {
		old.link.End(errSuperseded)
	}
}

// releaseNamesakes lets the links go on that waited for this one, which has ended.
func (o *Outbound) releaseNamesakes() {
	for _, newer := range o.sender.links {
		if newer.namesake.older == o {
			newer.findNamesake()
			newer.join()
		}
	}
}
