package journal

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/matryer/is"
)

func TestIdentityAndNumberingOutliveTheEntries(t *testing.T) {
	is := is.New(t)
	dir := t.TempDir()
	j := open(t, dir, smallSize)
	id := j.ID()
	is.True(id != open(t, t.TempDir(), smallSize).ID())
	is.NoErr(j.Append(ended, numbered(1, 3, 20)))
	is.NoErr(j.Release(3))
	is.NoErr(j.Close())
	is.Equal(snapshot(t, dir).size(), headerSize)

	j = open(t, dir, smallSize)
	is.Equal(j.ID(), id)
	is.NoErr(j.Append(ended, numbered(4, 4, 20)))
	first, entries := drain(t, j)
	is.Equal(first, uint64(4))
	is.Equal(entries, numbered(4, 4, 20))
}

func TestOpenNeedsMaxSize(t *testing.T) {
	_, err := Open(t.TempDir(), Options{})
	is.New(t).True(err != nil && strings.Contains(err.Error(), "must be positive"))
}

func TestDirectoryInUse(t *testing.T) {
	is := is.New(t)
	dir := threeSegments(t).write(t)
	j := open(t, dir, smallSize)
	refused(t, dir, ErrLocked, dir)
	is.NoErr(j.Close())
	is.Equal(open(t, dir, smallSize).ID(), j.ID())
}

func TestForeignFilesAreLeftAlone(t *testing.T) {
	is := is.New(t)
	foreign := files{"notes.txt": "a", "1.journal": "b", segmentName(0): "c", segmentName(1) + ".bak": "d"}
	dir := foreign.write(t)
	j, log := openLogged(t, dir, smallSize)
	is.NoErr(j.Append(ended, numbered(1, 2, 20)))
	is.NoErr(j.Release(2))
	is.NoErr(j.Close())

	after := snapshot(t, dir)
	for name, data := range foreign {
		is.Equal(after[name], data)
		is.True(strings.Contains(log.String(), name))
	}
}

func TestResume(t *testing.T) {
	stored := threeSegments(t)
	delete(stored, segmentName(1))
	for after, want := range map[uint64]uint64{0: 3, 1: 3, 2: 3, 3: 4, 4: 5, 5: 6, 6: 0} {
		is := is.New(t)
		j := open(t, stored.write(t), tinySize)
		is.NoErr(j.Resume(after))
		first, entries := drain(t, j)
		is.Equal(first, want)
		is.Equal(entries, numbered(max(after+1, 3), 6, 20))
	}
}

func TestResumeBeyondTheEnd(t *testing.T) {
	is := is.New(t)
	stored := threeSegments(t)
	dir := stored.write(t)
	j := open(t, dir, tinySize)
	is.True(errors.Is(j.Resume(7), ErrBeyondEnd))
	is.NoErr(j.Close())
	is.Equal(snapshot(t, dir), stored)
}

func TestEntrySizes(t *testing.T) {
	is := is.New(t)
	dir := t.TempDir()
	j := open(t, dir, smallSize)
	huge := make([]byte, maxEntrySize+1)
	err := j.Append(ended, [][]byte{{1}, huge})
	is.True(err != nil && strings.Contains(err.Error(), "limit"))
	is.NoErr(j.Append(ended, [][]byte{nil, huge[1:]}))
	is.NoErr(j.Close())

	first, entries := drain(t, open(t, dir, smallSize))
	is.Equal(first, uint64(1))
	is.Equal(len(entries), 2)
	is.Equal(len(entries[0]), 0)
	is.Equal(len(entries[1]), maxEntrySize)
}

func TestReadWaitsForAppend(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		j := open(t, t.TempDir(), smallSize)
		read := make(chan [][]byte, 1)
		go func() {
			_, entries, _ := j.Read(t.Context(), 10, 1000)
			read <- entries
		}()
		synctest.Wait()
		is.Equal(len(read), 0)
		is.NoErr(j.Append(ended, numbered(1, 2, 20)))
		is.Equal(<-read, numbered(1, 2, 20))
	})
}

func TestReadVerifiesChecksums(t *testing.T) {
	is := is.New(t)
	stored := threeSegments(t)
	dir := stored.write(t)
	j := open(t, dir, tinySize)
	name := segmentName(3)
	rotten := flip(stored[name], len(stored[name])-2, 0)
	is.NoErr(os.WriteFile(filepath.Join(dir, name), []byte(rotten), fileMode))

	_, entries := drain(t, j)
	is.Equal(entries, numbered(1, 3, 20))
	for range 2 {
		_, _, err := j.Read(ended, 10, 1000)
		is.True(errors.Is(err, ErrDamaged))
	}
}

func TestMaxSizeBlocksUntilRelease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		dir := t.TempDir()
		j := open(t, dir, smallSize)
		var last uint64
		for j.Append(ended, numbered(last+1, last+4, 1000)) == nil {
			last += 4
		}
		full := snapshot(t, dir)
		is.True(full.size() > smallSize-4000 && full.size() <= smallSize)

		done := make(chan error, 1)
		ctx, cancel := context.WithCancel(t.Context())
		go func() { done <- j.Append(ctx, numbered(0, 3, 1000)) }()
		synctest.Wait()
		cancel()
		is.True(errors.Is(<-done, context.Canceled))
		is.Equal(snapshot(t, dir), full)

		go func() { done <- j.Append(t.Context(), numbered(last+1, last+4, 1000)) }()
		synctest.Wait()
		is.Equal(len(done), 0)
		is.NoErr(j.Release(8))
		is.NoErr(<-done)
		_, entries := drain(t, j)
		is.Equal(entries, numbered(9, last+4, 1000))
	})
}

func TestBatchLargerThanMaxSize(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		dir := t.TempDir()
		j := open(t, dir, smallSize)
		is.NoErr(j.Append(ended, numbered(1, 1, 20)))
		large := numbered(2, 3, smallSize)
		is.True(errors.Is(j.Append(ended, large), context.Canceled))
		is.NoErr(j.Release(1))
		is.NoErr(j.Append(ended, large))

		room := make(chan int64, 1)
		go func() {
			free, _ := j.WaitRoom(t.Context())
			room <- free
		}()
		is.NoErr(j.Release(2))
		synctest.Wait()
		is.Equal(len(room), 0)
		is.NoErr(j.Release(3))
		is.Equal(<-room, int64(smallSize))
		is.Equal(snapshot(t, dir).size(), headerSize)
	})
}

func TestCloseEndsWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is := is.New(t)
		j := open(t, t.TempDir(), smallSize)
		is.NoErr(j.Append(ended, numbered(1, 1, smallSize)))
		drain(t, j)
		done := make(chan error)
		go func() { done <- j.Append(t.Context(), numbered(2, 2, 20)) }()
		go func() {
			_, _, err := j.Read(t.Context(), 1, 1)
			done <- err
		}()
		synctest.Wait()
		is.NoErr(j.Close())
		is.Equal(<-done, ErrClosed)
		is.Equal(<-done, ErrClosed)
		is.Equal(j.Release(1), ErrClosed)
	})
}

func TestConcurrentAppendReadRelease(t *testing.T) {
	const total, batchSize, entrySize = 3000, 25, 100
	is := is.New(t)
	dir := t.TempDir()
	j := open(t, dir, smallSize)

	done := make(chan error, 2)
	go func() {
		var err error
		for first := uint64(1); first <= total && err == nil; first += batchSize {
			err = j.Append(t.Context(), numbered(first, first+batchSize-1, entrySize))
		}
		done <- err
	}()
	acks := make(chan uint64, total)
	go func() {
		var err error
		for seq := range acks {
			err = errors.Join(err, j.Release(seq))
		}
		done <- err
	}()

	for next := uint64(1); next <= total; {
		first, entries, err := j.Read(t.Context(), 17, 1<<20)
		is.NoErr(err)
		is.Equal(first, next)
		is.Equal(entries, numbered(first, first+uint64(len(entries))-1, entrySize))
		for range entries {
			acks <- next
			next++
		}
	}
	close(acks)
	is.NoErr(<-done)
	is.NoErr(<-done)
	is.NoErr(j.Close())
	is.Equal(snapshot(t, dir).size(), headerSize)
}
