package journal

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
)

// inspectTries allows for segments that are deleted between listing and reading.
const inspectTries = 10

// State is what a journal's directory holds.
type State struct {
	ID     [16]byte
	Sender bool
	// Segments is the number of segment files, and Bytes their size.
	Segments int
	Bytes    int64
	// Kept entries, which end at Last, are not known to be released. A source's
	// journal leaves that knowledge to Conduit, and may count some that are.
	Kept, Last uint64
	// Refused entries lie beside the journal. So do Requested ones, which are to be sent again.
	Refused, Requested int
}

// Inspect verifies the journal in dir as Open does, but takes no lock and
// changes nothing, so the journal may be open.
func Inspect(dir string) (State, error) {
	var j *Journal
	err := os.ErrNotExist
	for try := 0; try < inspectTries && errors.Is(err, os.ErrNotExist); try++ {
		j = &Journal{dir: dir, log: slog.New(slog.DiscardHandler)}
		_, err = j.survey()
	}
	if err != nil {
		return State{}, err
	}
	if len(j.segments) == 0 {
		return State{}, fmt.Errorf("%s holds no journal; name the directory that journal.dir does", dir)
	}
	state := State{ID: j.id, Sender: hasMark(dir), Segments: len(j.segments), Last: j.Last()}
	for _, s := range j.segments {
		state.Bytes += s.size
	}
	sent, _ := readMark(dir, j.id)
	state.Kept = state.Last - min(max(sent, j.segments[0].first-1), state.Last)
	state.Refused, state.Requested, err = countRefusals(dir)
	return state, err
}
