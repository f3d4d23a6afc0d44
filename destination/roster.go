package destination

import (
	"context"
	"errors"
	"log/slog"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
)

// rosterStore keeps a PUSH socket's roster beside the journal, so that the next start
// waits for exactly the workers that this one has used.
type rosterStore struct {
	journal *journal.Journal
	log     *slog.Logger
	latest  chan []byte
}

func newRosterStore(j *journal.Journal, log *slog.Logger) *rosterStore {
	return &rosterStore{journal: j, log: log, latest: make(chan []byte, 1)}
}

// changed is the socket's OnRoster. Its calls do not overlap, and it does not wait for the disk.
func (s *rosterStore) changed(roster []byte) {
	select {
	case <-s.latest:
	default:
	}
	s.latest <- roster
}

// run stores each roster until ctx ends, and then the last.
func (s *rosterStore) run(ctx context.Context) {
	for ctx.Err() == nil || len(s.latest) > 0 {
		select {
		case roster := <-s.latest:
			// An old roster would be believed, so none is better.
			if err := s.journal.SetNote(journal.Workers, roster); err != nil {
				err = errors.Join(err, s.journal.DropNote(journal.Workers))
				s.log.Warn("cannot store the list of workers beside the journal; the next start relies on the workers' copies", "cause", err.Error())
			}
		case <-ctx.Done():
		}
	}
}
