package spcore

import "time"

// tickInterval is the resolution of a socket's slow timers.
const tickInterval = 250 * time.Millisecond

// everyTick calls f, with the mutex held, for as long as the socket lives. Ticks
// are dropped while the process is frozen, so counting them blames no peer for that.
func (s *socket) everyTick(f func()) {
	s.running.Go(func() {
		ticker := time.NewTicker(tickInterval)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				s.mu.Lock()
				f()
				s.mu.Unlock()
			case <-s.alive.Done():
				return
			}
		}
	})
}
