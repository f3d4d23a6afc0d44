package harness

import (
	"fmt"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// ShortOfSpace is what the plugin says of a journal whose disk is full.
const ShortOfSpace = "its disk is short of space"

// KilobyteNumber is the number i in 1000 digits.
func KilobyteNumber(i int) string { return fmt.Sprintf("%01000d", i) }

// EachFullDisk runs a test on a disk that the journal fills, and on one that
// another program fills when the test calls started.
func EachFullDisk(t *testing.T, test func(t *testing.T, dir string, started func())) {
	t.Parallel()
	for name, shared := range map[string]bool{"filled by the journal": false, "filled by another program": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			disk := kit.NewDisk(t, 1<<20)
			test(t, disk.Path("journal"), func() {
				if shared {
					disk.Fill()
				}
			})
		})
	}
}
