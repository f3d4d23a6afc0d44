package main

import (
	"errors"
	"fmt"
	"log"
	"slices"
	"time"
)

const (
	// stallTime is how long a contender may move nothing, and how long it may take to start.
	stallTime = 5 * time.Second
	// maxStalls in a row end the benchmark, even if they are a peer's.
	maxStalls = 10
)

var errStalled = errors.New("it stalled")

// sample holds the results of one run, by name. A missing contender has none.
type sample map[string]float64

// figure sums up one result over a contender's runs.
type figure struct {
	median float64
	spread float64 // half the range, as a part of the median
	stalls int     // runs that were repeated
}

// figures are a contender's results, by name.
type figures map[string]figure

// entrant is a contender of any kind.
type entrant interface {
	fmt.Stringer
	ours() bool
}

// inTurn runs each entrant once per round, so that a change in the machine's
// speed hits all alike. A peer's run that stalls is counted and repeated; one
// of ours is an error.
func inTurn[E entrant](rounds int, entrants []E, run func(E) (sample, error)) ([]figures, error) {
	samples, stalls := make([][]sample, len(entrants)), make([]int, len(entrants))
	for range rounds {
		for i, e := range entrants {
			s, err := run(e)
			for tries := 1; errors.Is(err, errStalled) && !e.ours() && tries < maxStalls; tries++ {
				log.Printf("%s: %v", e, err)
				stalls[i]++
				s, err = run(e)
			}
			if err != nil {
				return nil, fmt.Errorf("%s: %w", e, err)
			}
			samples[i] = append(samples[i], s)
		}
	}
	results := make([]figures, len(entrants))
	for i := range results {
		results[i] = summarize(samples[i], stalls[i])
	}
	return results, nil
}

func summarize(samples []sample, stalls int) figures {
	byName := make(map[string][]float64)
	for _, s := range samples {
		for name, value := range s {
			byName[name] = append(byName[name], value)
		}
	}
	result := make(figures)
	for name, values := range byName {
		slices.Sort(values)
		last := len(values) - 1
		f := figure{median: (values[last/2] + values[(last+1)/2]) / 2, stalls: stalls}
		if f.median != 0 {
			f.spread = (values[last] - values[0]) / 2 / f.median
		}
		result[name] = f
	}
	return result
}

// best returns the highest rate of a peer's variants, with the stalls of them all.
func best(variants []figures) (top figure) {
	stalls := 0
	for _, variant := range variants {
		f := variant["rate"]
		if stalls += f.stalls; f.median > top.median {
			top = f
		}
	}
	top.stalls = stalls
	return top
}
