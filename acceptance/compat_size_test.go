//go:build unix

package acceptance

import (
	"strings"
	"testing"

	"github.com/matryer/is"
)

// Two ends that both know Conduit's limit agree on that, and any others on 4 MB.
// A larger record costs no other.
func TestCompatSizeLimit(t *testing.T) {
	eachPairing(t, needs{}, func(t *testing.T, from, to version) {
		within, beyond := 3_999_000, BetweenLimits
		if from.has(t, "routing") && to.has(t, "routing") {
			within, beyond = BetweenLimits, PluginLimit+1
		}
		is, url := is.New(t), IPCURL(t)
		w, s := to.worker(t, Settings{"urls": url}, Pipeline{}), from.sender(t, Settings{"urls": url})
		is.NoErr(s.Write(RawRecord("1", make([]byte, beyond)), RawRecord("2", make([]byte, within))))
		acks := s.AwaitAcks(t, 2)
		is.True(strings.Contains(acks[0].Error, "maxMessageSize"))
		is.Equal(acks[1].Error, "")
		is.Equal(len(Payload(w.Await(t, 1)[0])), within)
	})
}
