//go:build unix

package plugin

import "os"

// parentCheck returns a function that reports whether our parent still runs.
// The parent-death signal will not do: it follows the thread that started us.
func parentCheck() func() bool {
	parent := os.Getppid()
	return func() bool { return os.Getppid() == parent }
}
