package acceptance

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

// procStatus returns a field of a process's status, or "" if the process is gone.
func procStatus(pid int, field string) string {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "\n"+field+":")
	value, _, _ := strings.Cut(rest, "\n")
	return strings.TrimSpace(value)
}

func peakMegabytes(t *testing.T, pid int) (megabytes int) {
	_, err := fmt.Sscan(procStatus(pid, "VmHWM"), &megabytes)
	check(t, err)
	return megabytes / 1000
}
