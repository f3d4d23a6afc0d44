package spcore

import "time"

// maxUnasked is what a peer gets before it first receives, if another peer does.
const maxUnasked = defaultRecvQueueSize

// allowance is how much of a sender's work one link may hold.
type allowance struct {
	// limit is the number of unconfirmed messages at which the link is full.
	limit int
	// share is the peer's Status.Share, as far as it is in force. A larger one counts from raiseAt.
	share   int
	raiseAt time.Duration
}

// linksChanged follows a change in the links, which changes their shares.
func (s *PushSocket) linksChanged() {
	s.linkShare, s.asking = s.share(), false
	for p := range s.pushLinks {
		s.asking = s.asking || p.worker != nil && !p.retired && !p.status.Unasked
	}
	for p := range s.pushLinks {
		p.setLimit()
		p.rejoin()
	}
	s.dispatch()
}

func (p *pushLink) setLimit() {
	s := p.socket
	p.limit = p.credit.Messages
	if s.cfg.MaxInFlight > 0 && len(s.links) > 1 {
		p.limit = min(p.limit, max(s.cfg.MaxInFlight*3/4, 1))
	}
	if p.share > 0 && (len(s.links) > 1 || s.router.Starting() && s.router.Now()-s.fencedSince <= s.opts.ReconnectMax) {
		p.limit = min(p.limit, p.share)
	}
	if p.status.Unasked && s.asking {
		p.limit = min(p.limit, maxUnasked)
	}
}

// shareChanged follows a new status. Workers that start together find out their
// speed at nearly the same moment, and the first to say so would take all that
// waits. So a share rises only when all have risen, or a tick later.
func (p *pushLink) shareChanged() {
	share := p.status.Share
	switch {
	case share == p.share:
	case p.share == 0 || share != 0 && share < p.share:
		p.share = share
		p.setLimit()
	case p.raiseAt == 0:
		p.raiseAt = p.socket.router.Now() + 2*tickInterval
		p.socket.raiseShares()
	}
}

func (s *PushSocket) raiseShares() {
	awaited, raised := false, false
	for p := range s.pushLinks {
		awaited = awaited || p.share > 0 && p.raiseAt == 0 && p.held() > 0
	}
	for p := range s.pushLinks {
		if p.raiseAt != 0 && (!awaited || s.router.Now() >= p.raiseAt) {
			p.share, p.raiseAt, raised = p.status.Share, 0, true
		}
	}
	if raised {
		s.linksChanged()
	}
}
