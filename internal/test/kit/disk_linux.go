package kit

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"
)

// A Disk is a small file system of a test's own.
type Disk struct {
	t   testing.TB
	Dir string
}

// NewDisk mounts a disk of size bytes until the test ends.
func NewDisk(t testing.TB, size int) Disk {
	t.Helper()
	dir := t.TempDir()
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, "size="+strconv.Itoa(size)); err != nil {
		Missing(t, "the right to mount a tmpfs")
	}
	t.Cleanup(func() {
		if err := unix.Unmount(dir, unix.MNT_DETACH); err != nil {
			t.Error(err)
		}
	})
	return Disk{t, dir}
}

// Fill takes all free space, as another program might, until the result is called.
func (d Disk) Fill() (free func()) {
	d.t.Helper()
	file, err := os.CreateTemp(d.Dir, "filler")
	for block := make([]byte, 64<<10); err == nil; {
		_, err = file.Write(block)
	}
	if !errors.Is(err, unix.ENOSPC) || file.Close() != nil {
		d.t.Fatalf("fill %s: %v", d.Dir, err)
	}
	return func() {
		if err := os.Remove(file.Name()); err != nil {
			d.t.Error(err)
		}
	}
}

// Path returns the path of a name on the disk.
func (d Disk) Path(name string) string { return filepath.Join(d.Dir, name) }
