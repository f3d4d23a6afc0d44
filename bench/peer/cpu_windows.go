package main

import (
	"time"

	"golang.org/x/sys/windows"
)

// cpuTime returns the CPU time that this process has used, from an arbitrary start.
func cpuTime() time.Duration {
	var created, exited, kernel, user windows.Filetime
	check(windows.GetProcessTimes(windows.CurrentProcess(), &created, &exited, &kernel, &user))
	return time.Duration(kernel.Nanoseconds() + user.Nanoseconds())
}
