package main

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/conduit"
)

// results counts what the workers have written to their files.
type results struct {
	tails           []*conduit.Tail
	shares          []int
	seen            [jobs]bool
	distinct, total int
	first, last     time.Time
}

func (r *results) follow(path string) {
	r.tails, r.shares = append(r.tails, &conduit.Tail{Path: path}), append(r.shares, 0)
}

// await returns when n different jobs are done.
func (r *results) await(ctx context.Context, n int) error {
	for tick := time.Tick(20 * time.Millisecond); r.distinct < n; {
		select {
		case r.last = <-tick:
		case <-ctx.Done():
			return fmt.Errorf("%d of %d records are missing: %w", jobs-r.distinct, jobs, ctx.Err())
		}
		if r.total == 0 {
			r.first = r.last
		}
		for worker, tail := range r.tails {
			lines, err := tail.Lines()
			if err != nil {
				return err
			}
			for _, line := range lines {
				job, err := strconv.Atoi(string(line))
				if err != nil || job < 0 || job >= jobs {
					return fmt.Errorf("%s holds %q, which was never sent", tail.Path, line)
				}
				r.shares[worker]++
				if r.total++; !r.seen[job] {
					r.seen[job] = true
					r.distinct++
				}
			}
		}
	}
	return nil
}

func (r *results) print() {
	for worker, share := range r.shares {
		fmt.Printf("  worker %d: %6d records (%.0f%%)\n", worker+1, share, 100*float64(share)/float64(r.total))
	}
	took := r.last.Sub(r.first)
	fmt.Printf("%d of %d records arrived in %.1f s (%.0f records/s, ramp-up included): %d lost, %d delivered twice.\n",
		r.distinct, jobs, took.Seconds(), jobs/took.Seconds(), jobs-r.distinct, r.total-r.distinct)
}
