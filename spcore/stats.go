package spcore

import "time"

// Stats is a snapshot of a socket's links.
type Stats struct {
	// Peers lists the links that are up, oldest first.
	Peers []PeerStats
	// Plain and Acknowledged sum up all links of that kind, ended ones included.
	Plain, Acknowledged Counts

	// Waiting is how many messages a sender has accepted that no peer has.
	Waiting int
	// Oldest is the age of the oldest message that a sender has not delivered.
	Oldest time.Duration
	// Blocked says in words what holds a sender up, or is empty.
	Blocked string
}

// PeerStats describes one link.
type PeerStats struct {
	Peer
	Counts
	// Worker and CPU name the pinned transport worker of the link, or are both -1.
	Worker, CPU int
	// Window is how many messages may be unconfirmed; 0 on a plain link, which has no credit.
	Window int
	// InFlight is how many messages are unconfirmed.
	InFlight int
	// Oldest is how long the oldest of them has been on the link, to a quarter of a second.
	Oldest time.Duration
	// Unread is about how many of the bytes written to a plain peer this host
	// still holds. Only Linux tells.
	Unread int
}

// Counts counts messages.
type Counts struct {
	// Sent were given to the link, and Received came from it.
	Sent, Received uint64
	// Acked were confirmed: by the peer or by being written if we sent them, by
	// the application if we received them.
	Acked uint64
	// Redelivered were sent or received with the mark of a possible duplicate.
	Redelivered uint64
	// Refused were handed back by a draining receiver, or dropped: as too large,
	// as a stale reply, or as a survey for a peer that does not read.
	Refused uint64
	// Nacked were answered with [Receipt.Nack].
	Nacked uint64
}

func (c *Counts) add(other Counts) {
	c.Sent += other.Sent
	c.Received += other.Received
	c.Acked += other.Acked
	c.Redelivered += other.Redelivered
	c.Refused += other.Refused
	c.Nacked += other.Nacked
}

func (s *Stats) total(acknowledged bool) *Counts {
	if acknowledged {
		return &s.Acknowledged
	}
	return &s.Plain
}

// Stats returns a snapshot of the socket's links.
func (s *socket) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := s.departed
	stats.Peers = make([]PeerStats, len(s.links))
	for i, l := range s.links {
		stats.Peers[i] = PeerStats{Peer: l.peer, Counts: *l.counts, Worker: l.placement.Worker, CPU: l.placement.CPU}
		stats.Peers[i].Window, stats.Peers[i].InFlight = l.role.load()
		if aged, ok := l.role.(interface{ oldestAge() time.Duration }); ok {
			stats.Peers[i].Oldest = aged.oldestAge()
		}
		if l.wrotePlain() {
			stats.Peers[i].Unread = l.conn.Unsent()
		}
		stats.total(l.peer.Acknowledged).add(*l.counts)
	}
	if sender, ok := s.pattern.(interface{ describe(*Stats) }); ok {
		sender.describe(&stats)
	}
	return stats
}
