package observe

import "github.com/conduitconnectorsp/conduit-connector-sp/spcore"

// State is a connector at one moment. Status, metrics and probes all show it.
type State struct {
	spcore.Stats
	// Serving is set from the end of Open to the start of a stop.
	Serving bool
}
