package journal

import (
	"errors"
	"math"

	"golang.org/x/sys/windows"
)

// freeSpace returns the bytes that dir's file system has left, if it tells.
func freeSpace(dir string) (free int64, known bool) {
	var bytes uint64
	name, err := windows.UTF16PtrFromString(dir)
	if err != nil || windows.GetDiskFreeSpaceEx(name, &bytes, nil, nil) != nil {
		return 0, false
	}
	return int64(min(bytes, math.MaxInt64/2)), true
}

func outOfSpace(err error) bool {
	return errors.Is(err, windows.ERROR_DISK_FULL) || errors.Is(err, windows.ERROR_HANDLE_DISK_FULL) ||
		errors.Is(err, windows.ERROR_DISK_QUOTA_EXCEEDED)
}
