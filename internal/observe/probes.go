package observe

import (
	"fmt"
	"net/http"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
)

// probes answers an orchestrator. Neither answer depends on how fast records
// move, since no restart cures a slow target.
type probes struct {
	state  func() State
	socket settings.Socket
}

// live takes the connector's locks, so that one that hangs gives no answer.
func (p probes) live(w http.ResponseWriter, _ *http.Request) {
	p.state()
	fmt.Fprintln(w, "ok")
}

// ready does not ask a listener to have a peer, because peers find it only once it is ready.
func (p probes) ready(w http.ResponseWriter, _ *http.Request) {
	switch state := p.state(); {
	case !state.Serving:
		http.Error(w, "starting or stopping", http.StatusServiceUnavailable)
	case len(state.Socket.Peers) == 0 && !p.socket.Listen && !p.socket.Options.LazyDial:
		http.Error(w, "no peer is connected", http.StatusServiceUnavailable)
	default:
		fmt.Fprintln(w, "ok")
	}
}
