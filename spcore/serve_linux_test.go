package spcore_test

import (
	"testing"

	"github.com/matryer/is"
	"golang.org/x/sys/unix"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestServeRunsOnTheCPUOfTheLinksWorker(t *testing.T) {
	cpus, err := spcore.AllowedCPUs()
	check(t, err)
	pull := newPull(t, spcore.PullConfig{Options: spcore.Options{CPUs: cpus}})
	ranOn := make(chan unix.CPUSet)
	startServe(t.Context(), t, pull, func(*spcore.Message) error {
		var set unix.CPUSet
		err := unix.SchedGetaffinity(0, &set)
		ranOn <- set
		return err
	})
	for _, cpu := range cpus {
		push := newPush(t, spcore.PushConfig{})
		connect(t, push, pull, ipcAddress(t))
		sendNumbers(t, push, 0, 1)
		set := <-ranOn
		is.New(t).True(set.Count() == 1 && set.IsSet(cpu))
	}
}
