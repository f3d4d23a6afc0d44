package source

import "github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"

// state is what operators see of the source that reads f.
func (s *source) state(f feed) observe.State {
	return observe.State{Stats: f.Stats(), Serving: s.serving.Load()}
}
