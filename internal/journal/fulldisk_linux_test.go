package journal

import (
	"context"
	"errors"
	"math"
	"strings"
	"sync"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

const largeSize = 1 << 30

// fillUp appends entries of 1000 bytes until that would wait, and returns why.
func fillUp(j *Journal) (err error) {
	for err == nil {
		err = j.Append(ended, numbered(j.Last()+1, j.Last()+5, 1000))
	}
	return err
}

func TestSmallDiskLimitsTheJournalAndKeepsAReserve(t *testing.T) {
	is, disk := is.New(t), kit.NewDisk(t, 1<<20)
	j, log := openLogged(t, disk.Dir, largeSize)
	is.Equal(fillUp(j), context.Canceled)
	is.True(j.Last() > 450 && j.Last() < 550)
	is.True(strings.Contains(log.String(), "short of space"))
	j.UseReserve(true)
	is.True(errors.Is(fillUp(j), context.Canceled))
	is.True(j.Last() > 900)
	_, entries := drain(t, j)
	is.Equal(entries, numbered(1, j.Last(), 1000))
}

// However little is free, what is released makes room for the rest of a batch of any size.
func TestEntriesPassThroughAFullDisk(t *testing.T) {
	for _, held := range []uint64{1, 5, 100} {
		is, disk := is.New(t), kit.NewDisk(t, 1<<20)
		j := open(t, disk.Dir, largeSize)
		id := j.ID()
		is.NoErr(j.Append(ended, numbered(1, held, 1000)))
		disk.Fill()
		const total = 2000
		var appending sync.WaitGroup
		appending.Go(func() {
			if err := j.Append(kit.Context(t), numbered(held+1, total, 1000)); err != nil {
				t.Error(err)
			}
		})
		for next := uint64(1); next <= total; {
			_, entries, err := j.Read(kit.Context(t), math.MaxInt, math.MaxInt)
			is.NoErr(err)
			last := next + uint64(len(entries)) - 1
			is.Equal(entries, numbered(next, last, 1000))
			is.NoErr(j.Release(last))
			next = last + 1
		}
		appending.Wait()
		is.NoErr(j.Close())

		j = open(t, disk.Dir, largeSize)
		is.Equal(j.ID(), id)
		is.Equal(j.Last(), uint64(total))
	}
}

func TestWriteGoesOnWhenAnotherProgramFreesSpace(t *testing.T) {
	is, disk := is.New(t), kit.NewDisk(t, 1<<20)
	j := open(t, disk.Dir, largeSize)
	free := disk.Fill()
	is.True(errors.Is(fillUp(j), ErrDiskFull))
	is.NoErr(j.Close())

	j = open(t, disk.Dir, largeSize)
	appended := make(chan error)
	go func() { appended <- j.Append(kit.Context(t), numbered(j.Last()+1, 30, 1000)) }()
	kit.Eventually(t, "the journal says why it waits", func() bool { return j.Usage().DiskFull })
	free()
	is.NoErr(<-appended)
	_, entries := drain(t, j)
	is.Equal(entries, numbered(1, 30, 1000))
}

func TestRefusalThatFindsNoSpaceLeavesNothingBehind(t *testing.T) {
	is, disk := is.New(t), kit.NewDisk(t, 1<<20)
	j := open(t, disk.Dir, largeSize)
	is.NoErr(j.Append(ended, numbered(1, 1, 20_000)))
	free := disk.Fill()
	refusals, err := j.Refusals(largeSize)
	is.NoErr(err)
	_, err = refusals.Add(1, "too large")
	is.True(errors.Is(err, ErrDiskFull))
	is.Equal(snapshot(t, disk.Path(refusedName)), files{})
	free()
	_, err = refusals.Add(1, "too large")
	is.NoErr(err)
}
