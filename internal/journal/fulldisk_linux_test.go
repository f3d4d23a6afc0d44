package journal

import (
	"errors"
	"syscall"
	"testing"

	"github.com/matryer/is"
)

func TestFullDisk(t *testing.T) {
	is := is.New(t)
	dir := t.TempDir()
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=64k"); err != nil {
		t.Skipf("cannot mount a small tmpfs: %v", err)
	}
	t.Cleanup(func() { is.NoErr(syscall.Unmount(dir, 0)) })

	const maxSize = 4 * smallSize
	j := open(t, dir, maxSize)
	var last uint64
	err := j.Append(ended, numbered(1, 5, 1000))
	for ; err == nil; err = j.Append(ended, numbered(last+1, last+5, 1000)) {
		last += 5
	}
	is.True(errors.Is(err, syscall.ENOSPC))
	is.NoErr(j.Close())

	// The journal opens on the full disk, and draining it makes space.
	j = open(t, dir, maxSize)
	_, entries := drain(t, j)
	is.Equal(entries, numbered(1, last, 1000))
	is.NoErr(j.Release(last))
	is.NoErr(j.Append(ended, numbered(last+1, last+5, 1000)))
}
