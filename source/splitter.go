package source

import (
	"sync/atomic"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
)

// splitter cuts what has been read into the batches that Conduit gets. Under the v2 engine a batch is one
// write, and so one transaction. Long ones that touch parents and children block those of other workers, or deadlock.
type splitter struct {
	// size is the setting batchSize.
	size int
	rest []opencdc.Record
	// unbatched is set once a record has gone by itself because it asked for that.
	unbatched atomic.Bool
}

// next returns the next batch of rest, which must not be empty. A relay needs its batches whole.
func (s *splitter) next(relay bool) (batch []opencdc.Record) {
	n := len(s.rest)
	if s.size > 0 {
		n = min(n, s.size)
	} else if !relay {
		for i := range s.rest {
			if s.rest[i].Metadata[record.MetadataUnbatched] != "" {
				n = max(i, 1)
				s.unbatched.Store(true)
				break
			}
		}
	}
	batch, s.rest = s.rest[:n:n], s.rest[n:]
	if len(s.rest) == 0 {
		s.rest = nil
	}
	return batch
}
