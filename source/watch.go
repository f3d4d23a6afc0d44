package source

import (
	"context"
	"time"
)

const (
	watchInterval = 250 * time.Millisecond
	// stuckAfter is how long the pipeline may hold a record before that is reported.
	stuckAfter = 30 * time.Second
)

// watch does what no read and no ack prompts, until ctx ends.
func (s *source) watch(ctx context.Context) {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for stuck, advised := false, false; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		s.window.checkStall()
		if !advised && s.splitter.unbatched.Load() && s.window.crawls() {
			advised = true
			s.log.Warn("this pipeline is slow, and gets rows with foreign keys one by one; if it runs under the v2 engine and its " +
				"destination has sdk.batch.size, each row waits for sdk.batch.delay, so take that out or set batchSize")
		}
		oldest, records, idle := s.window.progress()
		switch {
		case idle >= stuckAfter && !stuck:
			s.log.Warn("this worker is stuck: its pipeline has records and acks none", "worker", s.config.socket.Options.Name,
				"age", time.Since(oldest.handed).Round(time.Second).String(), "unacked", records,
				"position", string(s.stream.position(oldest.seq)), "record", oldest.origin.String())
		case idle < stuckAfter && stuck:
			s.log.Info("this worker is no longer stuck", "worker", s.config.socket.Options.Name)
		}
		stuck = idle >= stuckAfter
	}
}
