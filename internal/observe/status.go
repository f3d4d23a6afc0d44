package observe

import "github.com/conduitconnectorsp/conduit-connector-sp/spcore"

// Status is a connector's answer to a status survey.
type Status struct {
	ID       string       `json:"id"`
	Version  string       `json:"version"`
	Protocol string       `json:"protocol"`
	Peers    []PeerStatus `json:"peers"`
}

// PeerStatus describes one link; [spcore.PeerStats] explains the fields.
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
}

func peerStatuses(stats spcore.Stats) []PeerStatus {
	peers := make([]PeerStatus, len(stats.Peers))
	for i, p := range stats.Peers {
		peers[i] = PeerStatus{
			Address: p.Address, Name: p.Name, Link: linkKind(p.Acknowledged),
			Worker: p.Worker, CPU: p.CPU, Window: p.Window, InFlight: p.InFlight,
			Sent: p.Sent, Received: p.Received, Acked: p.Acked, Redelivered: p.Redelivered, Refused: p.Refused,
		}
	}
	return peers
}

func linkKind(acknowledged bool) string {
	if acknowledged {
		return "acknowledged"
	}
	return "plain"
}
