// Package relay tells the sources of a pipeline what they need to know of its
// destinations. The two ends are separate processes, and Conduit passes nothing
// between them but the ack, so they meet in a folder of small files.
//
// A journaled destination acks a record that no worker has yet. If the source
// then reported it finished, its sender could give the key's next record to
// another relay, which might deliver first. So it posts its [Progress].
//
// A destination that gets one batch at a time, and has to wait for a worker's
// ack of each, is in lockstep. Only its source can help, with larger batches.
package relay

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/conduitio/conduit-connector-protocol/pconnutils"
)

// Silence is how long a destination may say nothing before it is taken to be gone.
const Silence = 10 * time.Second

// LockstepLasts is how long a post of lockstep counts as current.
const LockstepLasts = 3 * time.Second

const unfinished = ".new"

// lockstep names a file that only the plugins of one run of Conduit share.
var lockstep = "lockstep-" + digest(os.Getenv(pconnutils.EnvConduitConnectorUtilitiesGRPCTarget))

// Board is the folder of one pipeline.
type Board string

// BoardOf returns the board of the pipeline that a connector is in. It is the
// same after a restart of Conduit. Two pipelines that share one only wait longer.
func BoardOf(connectorID string) Board {
	pipeline, _, _ := strings.Cut(connectorID, ":")
	dir, _ := os.Getwd()
	return Board(filepath.Join(os.TempDir(), "conduit-connector-sp-relay-"+digest(strconv.Itoa(os.Getuid()), dir, pipeline)))
}

func digest(parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return fmt.Sprintf("%x", sum[:8])
}

// Progress is how far journals have delivered.
type Progress struct {
	// Through is the time before which all that they took is delivered.
	Through time.Time
	// Backlog is set if they held anything when they said so.
	Backlog bool
}

// Post gives the progress of the journal in dir.
func (b Board) Post(dir string, p Progress) error {
	return b.write(digest(dir), fmt.Appendf(nil, "%d %d %t", p.Through.UnixNano(), time.Now().UnixNano(), p.Backlog))
}

func (b Board) write(name string, text []byte) error {
	if err := os.MkdirAll(string(b), 0o700); err != nil {
		return err
	}
	name = filepath.Join(string(b), name)
	if err := os.WriteFile(name+unfinished, text, 0o600); err != nil {
		return err
	}
	return os.Rename(name+unfinished, name)
}

// Withdraw follows the stop of a destination whose journal in dir is empty.
func (b Board) Withdraw(dir string) { b.remove(digest(dir)) }

func (b Board) remove(name string) {
	_ = os.Remove(filepath.Join(string(b), name)) // if it stays, it falls silent
	_ = os.Remove(string(b))                      // unless another destination uses it
}

// PostLockstep says, for [LockstepLasts], that a destination is in lockstep, and after
// that only that it will be when records reach it again.
func (b Board) PostLockstep() error {
	touch := func() error { return os.Chtimes(filepath.Join(string(b), lockstep), time.Time{}, time.Now()) }
	if touch() == nil {
		return nil
	}
	return cmp.Or(b.write(lockstep, nil), touch())
}

// WithdrawLockstep undoes PostLockstep.
func (b Board) WithdrawLockstep() { b.remove(lockstep) }

// Lockstep reports whether a destination is in lockstep now, and whether one can be.
func (b Board) Lockstep() (now, possible bool) {
	info, err := os.Stat(filepath.Join(string(b), lockstep))
	return err == nil && time.Since(info.ModTime()).Abs() < LockstepLasts, err == nil
}

// Read is not ok if the pipeline has no journaled destination. A source that
// opened at since gives the destinations of an earlier run Silence to speak again.
func (b Board) Read(since time.Time) (p Progress, ok bool) {
	entries, _ := os.ReadDir(string(b))
	for _, entry := range entries {
		var through, posted int64
		var backlog bool
		text, _ := os.ReadFile(filepath.Join(string(b), entry.Name()))
		_, err := fmt.Sscan(string(text), &through, &posted, &backlog)
		if err != nil || strings.HasSuffix(entry.Name(), unfinished) || min(time.Since(time.Unix(0, posted)), time.Since(since)) >= Silence {
			continue
		}
		if !ok || through < p.Through.UnixNano() {
			p.Through = time.Unix(0, through)
		}
		p.Backlog, ok = p.Backlog || backlog, true
	}
	return p, ok
}
