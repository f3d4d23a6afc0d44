package destination

import "github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"

// state is what operators see of the destination that sends to out.
func (d *destination) state(out outlet) observe.State {
	stopping := d.tearingDown.Load() || closed(d.server.Stopped) || closed(d.server.ShuttingDown)
	return observe.State{Stats: out.Stats(), Serving: !stopping}
}
