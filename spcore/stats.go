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
	// Busy is set if a PUSH or REQ socket has a message or a send that waits for room at
	// its peers. One that only has to wait for an earlier message, or for its next try, does not count.
	Busy bool
	// Oldest is the age of the oldest message that a sender has not delivered.
	Oldest time.Duration
	// Failures is how often a PUSH socket's peers have stopped with [Receipt.Fail].
	Failures uint64
	// Blocked says in words what holds a sender up, or is empty.
	Blocked string
}

// PeerStats describes one link.
type PeerStats struct {
	Peer
	Counts
	// Worker and CPU name the pinned poller of the link, or are both -1.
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
	// Nacked were answered with [Receipt.Nack], or with a reply that failed [ReqConfig.CheckReply].
	Nacked uint64
}

// Peer describes the other end of a link.
type Peer struct {
	// ID tells the links of one socket apart.
	ID uint32
	// Address is the remote address.
	Address string
	// Name comes from the peer's verified TLS certificate, if it showed one.
	Name string
	// Identity is the peer's [Options.Name], as it claims it.
	Identity string
	// Acknowledged is false for a plain link.
	Acknowledged bool
}

// PeerEvent tells [Options.OnPeer] that a link has come up or has ended.
type PeerEvent struct {
	Peer Peer
	// Up is true for a link's first event, and false for its last.
	Up bool
	// Err is why the link failed. It is nil if either side hung up in good order.
	Err error
}
