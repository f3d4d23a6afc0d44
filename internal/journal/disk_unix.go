//go:build unix

package journal

import (
	"errors"
	"math"

	"golang.org/x/sys/unix"
)

// freeSpace returns the bytes that dir's file system has left, if it tells.
func freeSpace(dir string) (free int64, known bool) {
	var fs unix.Statfs_t
	if err := unix.Statfs(dir, &fs); err != nil || fs.Blocks == 0 {
		return 0, false
	}
	bytes := float64(fs.Bavail) * float64(fs.Bsize)
	return int64(min(bytes, math.MaxInt64/2)), true
}

func outOfSpace(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }
