package spcore

import (
	"errors"
	"fmt"
	"strings"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/core"
)

var (
	// ErrNotSupported is returned by Recv on a PUSH socket, by Send on a PULL
	// socket, and by a cooked operation on a raw socket.
	ErrNotSupported = errors.New("spcore: operation not supported")
	// ErrNoPeers is returned by TrySend when no peer can take the message.
	ErrNoPeers = errors.New("spcore: no peer is ready")
	// ErrTimeout means that a send timeout, receive timeout or survey time ran out.
	// It also matches [os.ErrDeadlineExceeded], and is a [net.Error] whose Timeout is true.
	ErrTimeout = core.ErrTimeout
	// ErrClosed means that the socket, or the survey context, is closed.
	// It also matches [net.ErrClosed].
	ErrClosed = core.ErrClosed
	// ErrTooLarge is wrapped by the error for a message that this socket, or
	// every one of its peers, refuses for its size.
	ErrTooLarge = errors.New("spcore: message too large")
	// ErrState means that there is no survey or request to receive replies to, or to reply to.
	ErrState = errors.New("spcore: no survey or request is open")
	// ErrCanceled ends the wait for replies to a survey or request that a newer one has replaced.
	ErrCanceled = errors.New("spcore: survey or request replaced by a newer one")
	// ErrUnread is wrapped by the error of a sender that closed while a plain peer
	// may not have taken all that was written to it. Those messages count as
	// delivered, and may be lost.
	ErrUnread = core.ErrUnread
)

// UndeliveredError says how much a PUSH socket had accepted and could not
// deliver by the time it closed.
type UndeliveredError struct {
	// Messages is their number, and Bytes their total size.
	Messages, Bytes int
}

// Error implements the error interface.
func (e *UndeliveredError) Error() string {
	return fmt.Sprintf("spcore: %d messages (%d bytes) were not delivered", e.Messages, e.Bytes)
}

// RejectedError is why a message is given up that kept failing at its peers.
type RejectedError struct {
	// Failures is how often it failed, and Workers names the peers at which it did.
	Failures int
	Workers  []string
	// Reason is what the last of them said.
	Reason string
}

// Error implements the error interface.
func (e *RejectedError) Error() string {
	return fmt.Sprintf("spcore: the message failed %d times, at %s: %s", e.Failures, strings.Join(e.Workers, ", "), e.Reason)
}
