package ack

import (
	"log/slog"
	"slices"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/outbox"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/route"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// Failure is a worker's word that a message has failed.
type Failure struct {
	Worker, Reason string
	// Tag is that of the message, or of the oldest if the worker cannot say which.
	Tag uint64
}

// SenderConfig joins a [Sender] to its socket.
type SenderConfig struct {
	Router *route.Router[outbox.Message]
	Log    *report.Logger
	// Hello is the socket's own.
	Hello wire.Hello
	// MaxInFlight and AckTimeout are those of spcore.PushConfig.
	MaxInFlight int
	AckTimeout  time.Duration
	// MaxUnasked is how many messages a worker gets before its application first
	// asks for one, if another worker's has asked.
	MaxUnasked int

	// Delivered is called for each message that a worker has confirmed.
	Delivered func(tag uint64, size int)
	// Judge is called for each message that may have caused a failure. Only the verdict on a nack counts.
	Judge func(m *outbox.Message, reason string) route.Verdict
	// Failed is called for each failure that a worker reports, with the message that the router has rejected for it, or nil.
	Failed func(Failure, *route.Rejection[outbox.Message])
	// Changed is called when what the workers may hold has to be worked out anew. It must call SetLimits.
	Changed func()
	// OnRoster is that of spcore.PushConfig.
	OnRoster func(roster []byte)
	// Describe adds to attrs what the application says of a message.
	Describe func(tag uint64, attrs ...slog.Attr) []slog.Attr
}

// Sender divides a PUSH socket's work between its acknowledged links.
type Sender struct {
	cfg    SenderConfig
	router *route.Router[outbox.Message]
	links  []*Outbound // oldest first

	// These are as of the last SetLimits.
	several, othersMayCome, asked bool

	roster     []byte // as OnRoster last had it
	failures   uint64
	restored   bool // the application had stored the roster of an earlier run
	finished   bool // Finish has been called
	startEnded time.Duration
}

// NewSender returns a Sender with no links.
func NewSender(cfg SenderConfig) *Sender { return &Sender{cfg: cfg, router: cfg.Router} }

// Add returns the sending end of a new link, whose peer has sent hello.
func (s *Sender) Add(link SenderLink, hello wire.Hello, out *outbox.Outbox, counts *report.Counts) *Outbound {
	o := &Outbound{sender: s, router: s.router, link: link, hello: hello, out: out, counts: counts}
	o.onSettled = o.settled
	s.links = append(s.links, o)
	o.findNamesake()
	return o
}

// Failures returns how often a worker has stopped because of a message that it could not name.
func (s *Sender) Failures() uint64 { return s.failures }

// AllReported reports whether the peer of every link has said what it is working on.
func (s *Sender) AllReported() bool {
	return !slices.ContainsFunc(s.links, func(o *Outbound) bool { return o.worker == nil && !o.retired })
}

// SetLimits works out how many messages each link may hold, given how many links
// the socket has, plain ones included, and whether it has only just started.
func (s *Sender) SetLimits(links int, starting bool) {
	s.several, s.othersMayCome = links > 1, starting
	s.asked = s.router.CanUse(route.Plain) ||
		slices.ContainsFunc(s.links, func(o *Outbound) bool { return o.worker != nil && !o.retired && !o.status.Unasked })
	for _, o := range s.links {
		s.setLimit(o)
	}
}

// setLimit starts from the worker's credit, and lowers it where that would leave too little for other workers.
func (s *Sender) setLimit(o *Outbound) {
	o.limit = o.credit.Messages
	if s.cfg.MaxInFlight > 0 && s.several {
		o.limit = min(o.limit, max(s.cfg.MaxInFlight*3/4, 1))
	}
	if o.share > 0 && (s.several || s.othersMayCome) {
		o.limit = min(o.limit, o.share)
	}
	if o.status.Unasked && s.asked {
		o.limit = min(o.limit, s.cfg.MaxUnasked)
	}
}

// updateShare applies the share in a worker's new status. A smaller one counts at once.
//
// Workers that start together find out their speed at nearly the same moment, and
// the first to say so would take all that waits. So a larger share counts only when
// the others have raised theirs too, or two ticks later.
func (s *Sender) updateShare(o *Outbound) {
	switch share := o.status.Share; {
	case share == o.share:
	case o.share == 0 || share != 0 && share < o.share:
		o.share = share
		s.setLimit(o)
	case o.raiseAt == 0:
		o.raiseAt = s.router.Now() + 2*route.TickInterval
		s.raiseShares()
	}
}

func (s *Sender) raiseShares() {
	awaited := slices.ContainsFunc(s.links, func(o *Outbound) bool { return o.share > 0 && o.raiseAt == 0 && o.Unconfirmed() > 0 })
	raised := false
	for _, o := range s.links {
		if o.raiseAt != 0 && (!awaited || s.router.Now() >= o.raiseAt) {
			o.share, o.raiseAt, raised = o.status.Share, 0, true
		}
	}
	if raised {
		s.cfg.Changed()
	}
}

// Tick is called after each tick of the router, with the workers whose grace that has ended.
func (s *Sender) Tick(lapsed []*route.Worker[outbox.Message]) {
	for _, o := range s.links {
		if slices.Contains(lapsed, o.worker) && o.worker.Overtake() {
			o.signal(wire.OvertakenEvent)
		}
		o.checkNamesake()
		o.checkProgress()
	}
	if len(lapsed) > 0 {
		s.PublishRoster()
	}
	s.raiseShares()
}
