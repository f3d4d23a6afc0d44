package core

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/report"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/sendq"
)

const (
	// lingerTime is how long a closing socket waits for peers that have all its bytes to hang up.
	lingerTime = time.Second
	// progressChecks is how often within DrainTimeout a closing sender looks for progress.
	progressChecks = 10
)

// Shutdown closes the socket, and is called without the mutex. It reports whether
// it was the first call; later ones only wait for that.
//
// It first calls drain, in which the socket type finishes its work. Then every link
// writes what it has, half-closes, and waits for its peer until ctx ends, because
// closing outright could make the peer or the kernel discard what was sent.
//
// With guarantee, what was written to a plain peer has been reported as delivered.
// Shutdown then waits until the peer has read it, and otherwise returns [ErrUnread].
func (s *Socket) Shutdown(ctx context.Context, guarantee bool, drain func()) (first bool, err error) {
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		<-s.alive.Done()
		s.running.Wait()
		return false, nil
	}
	s.closed = true
	s.wakeEveryone()
	// unread remembers each link past its end, and whether closing it would have risked a loss.
	unread := make(map[*Link]bool)
	checkUnread := func() {
		for _, l := range s.links {
			if guarantee {
				unread[l] = l.wrotePlain() && !sendq.Safe(l.conn)
			}
		}
	}
	checkUnread()
	drain()
	s.StopEndpoints()
	s.handshakes.end(ErrClosed)
	for _, l := range s.links {
		l.finish()
	}
	for s.WaitUntil(&s.changed, &Deadline{Context: ctx, Timeout: lingerTime}, func() bool { return len(s.links) == 0 }) != nil {
		checkUnread()
		if ctx.Err() != nil || !slices.ContainsFunc(s.links, func(l *Link) bool { return unread[l] || l.sending() }) {
			break
		}
	}
	s.alive.end(ErrClosed)
	s.mu.Unlock()
	s.running.Wait()
	s.pollers.Close()

	s.mu.Lock()
	defer s.mu.Unlock()
	return true, s.reportUnread(unread)
}

// reportUnread warns of the plain peers that have reset their connection, or that
// we gave up waiting for. A peer that hangs up in good order has read everything.
func (s *Socket) reportUnread(unread map[*Link]bool) (err error) {
	maps.DeleteFunc(unread, func(l *Link, atRisk bool) bool {
		return !l.wrotePlain() || !errors.Is(l.err, syscall.ECONNRESET) && (!atRisk || !errors.Is(l.err, ErrClosed))
	})
	for l := range unread {
		s.log.Warn("closed before a plain peer had read all that was written to it, which may be lost; raise drainTimeout, or use acknowledged links", l.Attr())
		err = fmt.Errorf("%w (%d such peers, one at %s)", ErrUnread, len(unread), report.Printable(l.Peer.Address))
	}
	return err
}

// WhilePeersProgress calls shutdown with a context that ends once no peer has taken
// anything for DrainTimeout. It is called without the mutex.
func (s *Socket) WhilePeersProgress(shutdown func(context.Context) error) error {
	ctx, cancel := context.WithCancel(context.Background())
	var watching sync.WaitGroup
	defer watching.Wait()
	defer cancel()
	watching.Go(func() {
		defer cancel()
		for last, moved := s.progress(), time.Now(); ctx.Err() == nil && time.Since(moved) < s.cfg.DrainTimeout; {
			pause(ctx, s.cfg.DrainTimeout/progressChecks)
			if now := s.progress(); now != last {
				last, moved = now, time.Now()
			}
		}
	})
	return shutdown(ctx)
}

// progress changes whenever a peer takes something.
type progress struct {
	delivered uint64
	unread    int
}

// progress is called without the mutex.
func (s *Socket) progress() progress {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := progress{delivered: s.Counts(false).Acked + s.Counts(true).Acked}
	for _, l := range s.links {
		p.unread += l.Unread()
	}
	return p
}
