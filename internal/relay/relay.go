// Package relay tells the sources of a pipeline how far its journaled
// destinations have delivered.
//
// Such a destination acks a record that no worker has yet. If the source then
// reported it finished, its sender could give the key's next record to another
// relay, which might deliver first. The two ends are separate processes, and
// Conduit passes nothing between them but the ack, so they meet in a folder.
// Each destination keeps one small file there.
package relay

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// Silence is how long a destination may say nothing before it is taken to be gone.
const Silence = 10 * time.Second

const unfinished = ".new"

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

// Post says that the journal in dir has delivered all that it took before through.
func (b Board) Post(dir string, through time.Time) error {
	if err := os.MkdirAll(string(b), 0o700); err != nil {
		return err
	}
	name := filepath.Join(string(b), digest(dir))
	if err := os.WriteFile(name+unfinished, fmt.Appendf(nil, "%d %d", through.UnixNano(), time.Now().UnixNano()), 0o600); err != nil {
		return err
	}
	return os.Rename(name+unfinished, name)
}

// Withdraw follows the stop of a destination whose journal in dir is empty.
func (b Board) Withdraw(dir string) {
	_ = os.Remove(filepath.Join(string(b), digest(dir))) // if it stays, it falls silent
	_ = os.Remove(string(b))                             // unless another destination uses it
}

// Read returns the time before which all that was acked is delivered. It is not
// ok if the pipeline has no journaled destination. A source that opened at since
// gives the destinations of an earlier run until then and Silence to speak.
func (b Board) Read(since time.Time) (through time.Time, ok bool) {
	entries, _ := os.ReadDir(string(b))
	for _, entry := range entries {
		var delivered, posted int64
		text, _ := os.ReadFile(filepath.Join(string(b), entry.Name()))
		if _, err := fmt.Sscan(string(text), &delivered, &posted); err != nil || strings.HasSuffix(entry.Name(), unfinished) {
			continue
		}
		if min(time.Since(time.Unix(0, posted)), time.Since(since)) < Silence && (!ok || delivered < through.UnixNano()) {
			through, ok = time.Unix(0, delivered), true
		}
	}
	return through, ok
}
