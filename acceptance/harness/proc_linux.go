package harness

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

// ProcStatus returns a field of a process's status, or "" if the process is gone.
func ProcStatus(pid int, field string) string {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "\n"+field+":")
	value, _, _ := strings.Cut(rest, "\n")
	return strings.TrimSpace(value)
}

// PeakMegabytes returns the most memory that a process has had resident.
func PeakMegabytes(t *testing.T, pid int) (megabytes int) {
	_, err := fmt.Sscan(ProcStatus(pid, "VmHWM"), &megabytes)
	Check(t, err)
	return megabytes / 1000
}
