//go:build unix

package compat

import (
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
)

// Two ends that both know Conduit's limit agree on that, and any others on 4 MB.
// A larger record costs no other.
func TestCompatSizeLimit(t *testing.T) {
	eachPairing(t, needs{}, func(t *testing.T, from, to version) {
		within, beyond := 3_999_000, harness.BetweenLimits
		if from.has(t, "routing") && to.has(t, "routing") {
			within, beyond = harness.BetweenLimits, harness.PluginLimit+1
		}
		is, url := is.New(t), harness.IPCURL(t)
		w, s := to.worker(t, harness.Settings{"urls": url}, harness.Pipeline{}), from.sender(t, harness.Settings{"urls": url})
		is.NoErr(s.Write(harness.RawRecord("1", make([]byte, beyond)), harness.RawRecord("2", make([]byte, within))))
		acks := s.AwaitAcks(t, 2)
		is.True(strings.Contains(acks[0].Error, "maxMessageSize"))
		is.Equal(acks[1].Error, "")
		is.Equal(len(harness.Payload(w.Await(t, 1)[0])), within)
	})
}
