// Package backchannel lets a pipeline's destination or dead-letter queue talk to the sp source from which
// its records come. The two are separate processes, and Conduit passes nothing
// back to a source but the ack.
//
// Each source listens on a Unix socket that is named after it, and that name is part
// of each record's position. So a destination needs no setting to find it. Only
// processes of the same user are let in.
//
// The destination connects and sends a [Report]. From then on the source asks for a
// new one from time to time. A dead-letter queue sends a [Nack] for each record, and
// waits for the answer. All are lines of JSON, whose unknown fields are ignored.
package backchannel

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"os"
	"time"

	"github.com/conduitio/conduit-connector-protocol/pconnutils"
)

const (
	// Interval is the time between two reports, and between two tries to connect.
	Interval = 250 * time.Millisecond
	// MaxWait is how long either end waits for the first word of the other. Opening a large journal takes seconds.
	MaxWait = 10 * time.Second
	// LockstepLasts is how long a destination stays in lockstep after records have ceased to reach it.
	LockstepLasts = 3 * time.Second
)

// Name identifies a source, across its restarts. It is the start of the ID in its positions.
type Name [6]byte

// NameOf returns the name in a position, which is "KIND:ID:NUMBER" if it comes from an sp source.
func NameOf(position []byte) (name Name, ok bool) {
	id, ok := bytes.CutPrefix(position, []byte("sp1:"))
	if !ok {
		id, ok = bytes.CutPrefix(position, []byte("spj1:"))
	}
	if !ok || bytes.IndexByte(id, ':') != 32 {
		return name, false
	}
	_, err := hex.Decode(name[:], id[:2*len(name)])
	return name, err == nil
}

// socketName includes the Conduit process, which runs both ends. A copy of that Conduit's
// data has sources of the same names, and so do the plugins that a killed Conduit leaves behind.
func (n Name) socketName() string {
	conduit := os.Getpid()
	if os.Getenv(pconnutils.EnvConduitConnectorUtilitiesGRPCTarget) != "" { // it is set only for a standalone plugin
		conduit = os.Getppid()
	}
	namespace, _ := os.Readlink("/proc/self/ns/pid") // containers that share a network can have the same process IDs
	sum := sha256.Sum256(fmt.Appendf(nil, "%d %x %d %s", os.Getuid(), n, conduit, namespace))
	return hex.EncodeToString(sum[:12])
}

// Report is what a destination says of itself.
type Report struct {
	// ID tells the destinations of a pipeline apart.
	ID string `json:"id"`
	// Round is that of the question to which this is the answer, or 0 in the first report.
	Round uint64 `json:"round"`

	// Journal is set if the destination acks a record once it is in its journal, before any worker has it.
	Journal bool `json:"journal,omitempty"`
	// Written is the number of the journal's last entry, and all through Delivered have left it.
	Written   uint64 `json:"written,omitempty"`
	Delivered uint64 `json:"delivered,omitempty"`
	// Leftovers is set while the journal has entries from before the destination's start.
	Leftovers bool `json:"leftovers,omitempty"`

	// MayLockstep is set if Conduit gives the destination one batch at a time, and each then
	// waits a second for a worker's ack. Lockstep is set too while records reach it.
	MayLockstep bool `json:"mayLockstep,omitempty"`
	Lockstep    bool `json:"lockstep,omitempty"`
}

// question asks for a report.
type question struct {
	Round uint64 `json:"round"`
}
