package source

import (
	"fmt"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
)

// subject is what operators see of the source that reads f.
func (s *source) subject(f feed) observe.Subject {
	s.window.outcomes = observe.NewOutcomes()
	return observe.Subject{Side: observe.Source, Outcomes: s.window.outcomes, State: func() observe.State { return s.state(f) }}
}

func (s *source) state(f feed) observe.State {
	state := observe.State{Socket: f.Stats(), Serving: s.serving.Load()}
	held, oldest := s.window.held()
	if oldest > stallAfter {
		state.Blocked = fmt.Sprintf("the pipeline has held a record for %s", oldest.Round(time.Second))
	}
	if trouble := s.window.trouble(); trouble != "" {
		state.Blocked = trouble
	}
	// The window, the links and the journal each count many of the same records.
	state.Backlog, state.Oldest = max(held, state.InFlight()), oldest
	for _, p := range state.Socket.Peers {
		state.Oldest = max(state.Oldest, p.Oldest)
	}
	if f, ok := f.(*journalFeed); ok {
		state.AddJournal(f.journal.Usage())
		state.Backlog = max(state.Backlog, state.Journal.Entries)
	}
	return state
}
