package plugin

import (
	"os"

	"golang.org/x/sys/windows"
)

const errAddressInUse = windows.WSAEADDRINUSE

// parentCheck returns a function that reports whether our parent still runs.
// A parent that may not be opened counts as running.
func parentCheck() func() bool {
	parent, openErr := windows.OpenProcess(windows.SYNCHRONIZE, false, uint32(os.Getppid()))
	return func() bool {
		if openErr != nil {
			return true
		}
		event, err := windows.WaitForSingleObject(parent, 0)
		return err != nil || event != windows.WAIT_OBJECT_0
	}
}
