package observe

import (
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// Side is the half of the plugin that a connector is.
type Side string

// The sides.
const (
	Source      Side = "source"
	Destination Side = "destination"
)

// Subject is the connector that an Observer shows.
type Subject struct {
	Side Side
	// State is called from any goroutine, and must not wait for the pipeline or a peer.
	State func() State
	// Waiting says whether records wait for a worker. It is called often, and is nil unless the connector spreads them.
	Waiting  func() bool
	Outcomes *Outcomes
}

// State is a connector at one moment. Status, metrics and probes all show it.
type State struct {
	Socket spcore.Stats
	// Serving is set from the end of Open to the start of a stop.
	Serving bool
	// Backlog counts the records that the connector has taken and that are not
	// finished, wherever they are. Oldest is the age of the first.
	Backlog int
	Oldest  time.Duration
	// Blocked says in words what holds the records up, or is empty.
	Blocked string
	// Journal is nil if there is none.
	Journal *journal.Usage
	// Refused counts the records that lie refused beside it.
	Refused int
	// Obsolete counts the records that failed and were passed over, because a later change of their row replaces them.
	Obsolete uint64
	// Stages has the workers and then the collectors, if replies go on to those. The
	// links of Socket that are acknowledged are the collectors'.
	Stages []Stage
	// HotKeys may be nil. It is a function because only the status may show users' data, and it has a cost.
	HotKeys func() []HotKey
	// Busy is the share of the last ten seconds in which records waited for a worker. The Observer sets it if the Subject has Waiting.
	Busy *float64
}

// HotKey is a key that many records have. Its texts are printable.
type HotKey struct {
	Key        string `json:"key"`
	Collection string `json:"collection,omitempty"`
	// Share is its part of the records that are on their way, from 0 to 1.
	Share float64 `json:"share"`
}

// Stage is one of the two steps of a record whose reply goes on.
type Stage struct {
	Name  string `json:"name"`
	Peers int    `json:"peers"`
	// Waiting records have reached the stage, and none of its peers has them. Those in flight are with one.
	Waiting  int `json:"waiting"`
	InFlight int `json:"inFlight"`
	// HoldsUp is set for the stage that has to move for the oldest records to get further.
	HoldsUp bool `json:"holdsUp"`
}

// InFlight returns the number of unconfirmed messages on all links.
func (s *State) InFlight() (n int) {
	for i := range s.Socket.Peers {
		n += s.Socket.Peers[i].InFlight
	}
	return n
}

// AddJournal accounts for a journal, all but the number of its entries.
func (s *State) AddJournal(usage journal.Usage) {
	s.Journal, s.Oldest = &usage, max(s.Oldest, usage.Oldest)
	full := "the journal is full"
	if usage.DiskFull {
		full += " because its disk is short of space"
	} else if usage.Bytes < usage.MaxBytes {
		return
	}
	if s.Blocked != "" {
		full += ", and " + s.Blocked
	}
	s.Blocked = full
}
