package ack

import (
	"bytes"
	"cmp"
	"maps"
	"math"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// A restarted sender has forgotten which keys its workers have. It must hear from each of them
// before it gives out any, so it needs to know who they were. That list is its roster. The sender
// gives it to its application to store, and to each worker, who hands it to the sender's next run.

const (
	// maxRosters bounds the senders whose rosters a worker keeps.
	maxRosters = 64
	// rosterVersion begins a stored roster.
	rosterVersion = 1
)

// keptRoster is one that a worker has from the sender with this instance.
type keptRoster struct {
	wire.Roster
	instance uint64
	// until is set when that sender's link ends. After it, the sender may have gone on for long and taken on other workers.
	until        time.Time
	hadLeftovers bool // when that sender was last heard
}

func (in *Inbound) keepRoster(frame wire.Frame) {
	r, name := in.receiver, in.hello.Name
	if len(r.rosters) >= maxRosters {
		maps.DeleteFunc(r.rosters, func(_ string, kept *keptRoster) bool { return !kept.until.IsZero() }) // their links have ended
	}
	if _, known := r.rosters[name]; name != "" && (known || len(r.rosters) < maxRosters) {
		r.rosters[name] = &keptRoster{Roster: wire.ParseRoster(frame.Payload), instance: in.hello.Instance}
	}
}

// leaveRoster is called when the link ends. It says until when the roster of its sender counts as complete.
func (in *Inbound) leaveRoster(until time.Time) {
	if kept := in.receiver.rosters[in.hello.Name]; kept != nil && kept.instance == in.hello.Instance {
		kept.until, kept.hadLeftovers = until, in.lease.needed && in.handedOut > in.lease.finished
	}
}

// offerRoster gives a new link's sender the roster of its earlier run. A name often has the host's in it, and
// changes with a restart. So a sender whose name is new gets that of the last sender to go, if that was lately.
func (in *Inbound) offerRoster(now time.Time) {
	r := in.receiver
	kept, sameName := r.rosters[in.hello.Name]
	for _, other := range r.rosters {
		if !sameName && in.hello.Name != "" && now.Before(other.until) && (kept == nil || other.until.After(kept.until)) {
			kept = other
		}
	}
	if in.hello.Claims && kept != nil && kept.instance != in.hello.Instance {
		in.hadLeftovers = kept.hadLeftovers
		in.link.QueueFrames(wire.AppendRoster(nil, wire.Roster{Workers: kept.Workers, Complete: kept.Complete && sameName && now.Before(kept.until)}))
	}
}

// Restore takes what OnRoster had last in an earlier run. Then the workers' copies are not needed.
func (s *Sender) Restore(stored []byte) {
	if len(stored) > 0 && stored[0] == rosterVersion {
		roster := wire.ParseRoster(stored[1:])
		s.expect(roster)
		s.restored = roster.Complete
	}
}

// offered takes the roster that a worker has from an earlier run. It is of no use once the grace for that is over.
// One that is not complete may be another sender's, and counts only during the start.
func (s *Sender) offered(roster wire.Roster) {
	if !s.restored && (s.router.Starting() || roster.Complete && s.router.Now() < s.startEnded+s.cfg.Hello.Grace) {
		s.expect(roster)
	}
}

func (s *Sender) expect(roster wire.Roster) {
	workers := make([]route.Identity, len(roster.Workers))
	for i, w := range roster.Workers {
		label := cmp.Or(report.Printable(w.Name), "with no name")
		workers[i] = route.Identity{Kind: route.Tracked, Name: w.Name, Label: label, Instance: w.Instance, Host: w.Host, ParentPID: w.ParentPID}
	}
	s.router.Expect(workers)
	if roster.Complete {
		s.EndStart()
	}
}

// EndStart is [route.Router.EndStart].
func (s *Sender) EndStart() {
	if s.router.Starting() {
		s.startEnded = s.router.Now()
		s.router.EndStart()
	}
}

// Finish is called when the sender will give out nothing more. Its next run then need not wait for idle workers.
func (s *Sender) Finish() {
	s.finished = true
	s.PublishRoster()
}

// PublishRoster is called after anything that may have changed the roster, and before a new worker gets work.
// Until the start is over, the roster of the earlier run is the one that counts.
func (s *Sender) PublishRoster() {
	if s.router.Starting() {
		return
	}
	roster := wire.Roster{Complete: true}
	for _, w := range s.router.Roster(!s.finished) {
		roster.Workers = append(roster.Workers, wire.Member{Instance: w.Instance, Host: w.Host, ParentPID: w.ParentPID, Name: w.Name})
	}
	if stored := roster.Append([]byte{rosterVersion}, math.MaxInt); !bytes.Equal(stored, s.roster) {
		s.roster = stored
		if s.cfg.OnRoster != nil {
			s.cfg.OnRoster(bytes.Clone(stored))
		}
	}
	// A large fleet's roster does not fit a frame. Its workers get an empty one, which does not change with each that comes.
	if len(s.roster) > wire.MaxRosterLen {
		roster = wire.Roster{}
	}
	frame := wire.AppendRoster(nil, roster)
	for _, o := range s.links {
		if o.hello.Claims && o.worker != nil && s.cfg.Hello.Name != "" && !bytes.Equal(o.sentRoster, frame) {
			o.sentRoster = frame
			o.link.QueueFrames(frame)
		}
	}
}
