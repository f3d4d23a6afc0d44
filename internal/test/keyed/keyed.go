// Package keyed feeds the pipelines of examples/keyed with updates, and judges
// what their workers write.
package keyed

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
)

// accounts is a prime, so that taking turns keeps no account at one worker.
const accounts = 101

// Producer is the name, and so the directory, of the pipeline that reads the updates.
const Producer = "producer"

// Pipeline returns the text of the producer's pipeline, or of the worker's with that name.
func Pipeline(examples, name, address string) (string, error) {
	file := "worker.yaml"
	if name == Producer {
		file = "producer.yaml"
	}
	text, err := os.ReadFile(filepath.Join(examples, "keyed", file))
	return strings.NewReplacer("127.0.0.1:5556", address, "${NAME}", name).Replace(string(text)), err
}

// Run is a series of updates, and what has been written of it.
type Run struct {
	// Sent counts updates, and Written those that have been written at least once.
	Sent, Written int
	// Repeated counts the further writes.
	Repeated int
	// Shares counts each worker's writes.
	Shares map[string]int

	updates *os.File
	results conduit.Tail
	written []bool
	latest  [accounts]int // the version that was written last
	skips   int
}

// Start makes the files. Each pipeline must run in the directory under root that has its name.
func Start(root string) (*Run, error) {
	r := &Run{Shares: map[string]int{}, results: conduit.Tail{Path: filepath.Join(root, "results.txt")}}
	err := errors.Join(os.MkdirAll(filepath.Join(root, Producer), 0o700), os.WriteFile(r.results.Path, nil, 0o600))
	if err == nil {
		r.updates, err = os.Create(filepath.Join(root, Producer, "updates.txt"))
	}
	return r, err
}

// Close closes the file of updates.
func (r *Run) Close() error { return r.updates.Close() }

// Send appends n updates.
func (r *Run) Send(n int) error {
	var lines []byte
	for range n {
		lines = fmt.Appendf(lines, "account-%d %d\n", r.Sent%accounts, r.Sent/accounts+1)
		r.Sent, r.written = r.Sent+1, append(r.written, false)
	}
	_, err := r.updates.Write(lines)
	return err
}

// Read takes in what the workers have written since the last call.
func (r *Run) Read() error {
	lines, err := r.results.Lines()
	for _, line := range lines {
		var account, version int
		var worker string
		_, scanErr := fmt.Sscanf(string(line), "account-%d %d %s", &account, &version, &worker)
		i := (version-1)*accounts + account
		if scanErr != nil || account < 0 || account >= accounts || i < 0 || i >= r.Sent {
			return fmt.Errorf("%s holds %q, which was never sent", r.results.Path, line)
		}
		if r.written[i] {
			r.Repeated++
		} else {
			r.Written++
		}
		if version > r.latest[account]+1 {
			r.skips++
		}
		r.written[i], r.latest[account] = true, version
		r.Shares[worker]++
	}
	return err
}

// Lost returns the number of updates that have not been written.
func (r *Run) Lost() int { return r.Sent - r.Written }

// OutOfOrder is for when all has stopped. After a fault an account may go back
// to an earlier version, and must then go through all later ones again. So it
// counts the writes that skip a version, and the accounts left at an old one.
func (r *Run) OutOfOrder() int {
	n := r.skips
	for account, version := range r.latest {
		if next := version*accounts + account; next < r.Sent && r.written[next] {
			n++
		}
	}
	return n
}

// String sums the run up.
func (r *Run) String() string {
	return fmt.Sprintf("%d updates of %d accounts: %d lost, %d out of order, %d repeated", r.Sent, accounts, r.Lost(), r.OutOfOrder(), r.Repeated)
}

// Err says whether an update is lost or out of order.
func (r *Run) Err() error {
	if r.Lost()+r.OutOfOrder() > 0 {
		return errors.New(r.String())
	}
	return nil
}
