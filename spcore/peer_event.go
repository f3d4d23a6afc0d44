package spcore

import (
	"errors"
	"io"
)

// PeerEvent tells [Options.OnPeer] that a link has come up or has ended.
type PeerEvent struct {
	Peer Peer
	// Up is true for a link's first event, and false for its last.
	Up bool
	// Err is why the link failed. It is nil if either side hung up in good order.
	Err error
}

// tell is called without the mutex.
func (s *socket) tell(event PeerEvent) {
	if s.opts.OnPeer != nil {
		s.opts.OnPeer(event)
	}
}

// downEvent describes a link that has ended.
func (l *link) downEvent() PeerEvent {
	if errors.Is(l.err, io.EOF) || errors.Is(l.err, ErrClosed) {
		return PeerEvent{Peer: l.peer}
	}
	return PeerEvent{Peer: l.peer, Err: l.err}
}
