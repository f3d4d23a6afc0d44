package poller

import (
	"fmt"
	"runtime"
	"slices"

	"golang.org/x/sys/unix"
)

// CanPin reports whether this system has pollers, and so pinning and busy polling.
const CanPin = true

// AllowedCPUs returns the CPUs on which this process may run.
func AllowedCPUs() ([]int, error) {
	var set unix.CPUSet
	if err := unix.SchedGetaffinity(unix.Getpid(), &set); err != nil {
		return nil, fmt.Errorf("read CPU affinity: %w", err)
	}
	cpus := make([]int, 0, set.Count())
	for cpu := 0; len(cpus) < cap(cpus); cpu++ {
		if set.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus, nil
}

// GoPinned runs f on a new goroutine whose thread is bound to cpu. The thread
// stays locked, so it ends with f and never returns to Go's pool.
func GoPinned(cpu int, f func()) error {
	allowed, err := AllowedCPUs()
	if err != nil {
		return err
	}
	if !slices.Contains(allowed, cpu) {
		return fmt.Errorf("cannot pin a poller to CPU %d: this process may use CPUs %v", cpu, allowed)
	}
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() == unix.Getpid() {
			// The main thread cannot end, and its affinity counts as the process's.
			// While we hold it, another try must land elsewhere.
			defer runtime.UnlockOSThread()
			result <- GoPinned(cpu, f)
			return
		}
		var set unix.CPUSet
		set.Set(cpu)
		if err := unix.SchedSetaffinity(0, &set); err != nil {
			result <- fmt.Errorf("pin a poller to CPU %d: %w", cpu, err)
			return
		}
		result <- nil
		f()
	}()
	return <-result
}
