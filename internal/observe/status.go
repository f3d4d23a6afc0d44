package observe

import (
	"math"
	"time"
)

// usualAge is what a record reaches by waiting for Conduit's acks. While none is older and no worker is full, no key holds anything up.
const usualAge = 3 * time.Second

// Status is a connector's answer to a status survey. [State] explains the fields.
type Status struct {
	ID       string       `json:"id"`
	Version  string       `json:"version"`
	Protocol string       `json:"protocol"`
	Peers    []PeerStatus `json:"peers"`

	// Side is empty in the answer of a release that lacks the fields from here on.
	Side          Side           `json:"side"`
	Backlog       int            `json:"backlog"`
	OldestSeconds float64        `json:"oldestSeconds"`
	Blocked       string         `json:"blocked"`
	Journal       *JournalStatus `json:"journal,omitempty"`
	Obsolete      uint64         `json:"obsolete,omitempty"`
	Stages        []Stage        `json:"stages,omitempty"`
	Busy          *float64       `json:"busy,omitempty"`
	HotKeys       []HotKey       `json:"hotKeys,omitempty"`
}

// JournalStatus says how full a journal is.
type JournalStatus struct {
	Bytes         int64   `json:"bytes"`
	MaxBytes      int64   `json:"maxBytes"`
	Records       int     `json:"records"`
	OldestSeconds float64 `json:"oldestSeconds"`
	Refused       int     `json:"refused"`
}

// PeerStatus describes one link. spcore.PeerStats explains the fields.
type PeerStatus struct {
	Address     string `json:"address"`
	Name        string `json:"name,omitempty"`
	Link        string `json:"link"`
	Worker      int    `json:"worker"`
	CPU         int    `json:"cpu"`
	Window      int    `json:"window"`
	InFlight    int    `json:"inFlight"`
	Sent        uint64 `json:"sent"`
	Received    uint64 `json:"received"`
	Acked       uint64 `json:"acked"`
	Redelivered uint64 `json:"redelivered"`
	Refused     uint64 `json:"refused"`

	Failed        uint64  `json:"failed"`
	PeerName      string  `json:"peerName"`
	OldestSeconds float64 `json:"oldestSeconds"`
	// Rate is the recent number of confirmations per second.
	Rate float64 `json:"rate"`
}

// with returns s filled in from state.
func (s Status) with(state State, rates *rates, now time.Time) Status {
	s.Backlog, s.OldestSeconds, s.Blocked = state.Backlog, hundredths(state.Oldest.Seconds()), state.Blocked
	s.Obsolete, s.Stages = state.Obsolete, state.Stages
	if state.Busy != nil {
		s.Busy = new(hundredths(*state.Busy))
	}
	if state.HotKeys != nil && (state.Oldest > usualAge || state.Busy != nil && *state.Busy > 0) {
		s.HotKeys = state.HotKeys()
	}
	for i := range s.HotKeys {
		s.HotKeys[i].Share = hundredths(s.HotKeys[i].Share)
	}
	if j := state.Journal; j != nil {
		s.Journal = &JournalStatus{j.Bytes, j.MaxBytes, j.Entries, hundredths(j.Oldest.Seconds()), state.Refused}
	}
	s.Peers = make([]PeerStatus, len(state.Socket.Peers))
	for i, p := range state.Socket.Peers {
		s.Peers[i] = PeerStatus{
			Address: p.Address, Name: p.Name, Link: linkKind(p.Acknowledged),
			Worker: p.Worker, CPU: p.CPU, Window: p.Window, InFlight: p.InFlight,
			Sent: p.Sent, Received: p.Received, Acked: p.Acked, Redelivered: p.Redelivered, Refused: p.Refused, Failed: p.Nacked,
			PeerName: p.Identity, OldestSeconds: hundredths(p.Oldest.Seconds()), Rate: hundredths(rates.of(now, &p)),
		}
	}
	return s
}

func hundredths(x float64) float64 { return math.Round(x*100) / 100 }

func linkKind(acknowledged bool) string {
	if acknowledged {
		return "acknowledged"
	}
	return "plain"
}
