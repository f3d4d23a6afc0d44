package spcore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/sendq"
)

// ErrUnread is wrapped by the error of a sender that closed while a plain peer
// may not have taken all that was written to it. Those messages count as
// delivered, and may be lost.
var ErrUnread = errors.New("spcore: a plain peer may not have read all that was written to it")

// progressChecks is how often within DrainTimeout a closing sender looks for progress.
const progressChecks = 10

// shutdownSender is shutdown for a socket that answers for its messages. It
// waits for plain peers to take what was written, and says if one has not.
func (s *socket) shutdownSender(ctx context.Context, drain func()) (first bool, err error) {
	unread := make(map[*link]bool)
	note := func() {
		for _, l := range s.links {
			unread[l] = l.atRisk()
		}
	}
	first = s.shutdownWhile(ctx, func() { note(); drain() }, func() bool {
		note()
		return slices.ContainsFunc(s.links, func(l *link) bool { return unread[l] || l.sending() })
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	// A peer that hangs up in good order has read everything.
	maps.DeleteFunc(unread, func(l *link, atRisk bool) bool {
		return !l.wrotePlain() || !errors.Is(l.err, syscall.ECONNRESET) && (!atRisk || !errors.Is(l.err, ErrClosed))
	})
	for l := range unread {
		s.log.warn("closed before a plain peer had read all that was written to it, which may be lost; raise drainTimeout, or use acknowledged links",
			peerAttr(l.peer.Address))
		err = fmt.Errorf("%w (%d such peers, one at %s)", ErrUnread, len(unread), Printable(l.peer.Address))
	}
	return first, err
}

// joinUnread leaves a lone error bare, for callers that assert its type.
func joinUnread(undelivered, unread error) error {
	if undelivered != nil && unread != nil {
		return fmt.Errorf("%w; %w", undelivered, unread)
	}
	return cmp.Or(undelivered, unread)
}

func (l *link) wrotePlain() bool { return !l.peer.Acknowledged && l.out.Written() > 0 }

// atRisk reports whether closing the link could lose what counts as delivered.
func (l *link) atRisk() bool { return l.wrotePlain() && !sendq.Safe(l.conn) }

// whilePeersProgress makes a Close of a sender's Shutdown. It ends that once no
// peer has taken anything for DrainTimeout.
func (s *socket) whilePeersProgress(shutdown func(context.Context) error) error {
	ctx, cancel := context.WithCancel(context.Background())
	var watching sync.WaitGroup
	defer watching.Wait()
	defer cancel()
	watching.Go(func() {
		defer cancel()
		for mark, moved := s.progress(), time.Now(); time.Since(moved) < s.opts.DrainTimeout; {
			select {
			case <-time.After(s.opts.DrainTimeout / progressChecks):
			case <-ctx.Done():
				return
			}
			if now := s.progress(); now != mark {
				mark, moved = now, time.Now()
			}
		}
	})
	return shutdown(ctx)
}

// progress changes whenever a peer takes something.
type progress struct {
	confirmed uint64
	unread    int
}

func (s *socket) progress() progress {
	stats := s.Stats()
	p := progress{confirmed: stats.Plain.Acked + stats.Acknowledged.Acked}
	for _, peer := range stats.Peers {
		p.unread += peer.Unread
	}
	return p
}
