package kit

import (
	"context"
	"net"
	"os/exec"
	"sync"
	"testing"
)

// A child holds a copy of every descriptor until it has loaded its program.
func TestFreeAddressStaysFreeWhileProgramsStart(t *testing.T) {
	LinuxOnly(t)
	ctx, stop := context.WithCancel(t.Context())
	var starting sync.WaitGroup
	defer starting.Wait()
	defer stop()
	for range 4 {
		starting.Go(func() {
			for ctx.Err() == nil {
				_ = exec.Command("true").Run()
			}
		})
	}
	for range 500 {
		l, err := net.Listen("tcp", FreeAddress(t))
		if err != nil {
			t.Fatal(err)
		}
		l.Close()
	}
}

func TestFreeAddressIsNotGivenOutTwice(t *testing.T) {
	LinuxOnly(t)
	given := make(map[string]bool)
	// The kernel picks at random, so this many would collide if they were let go.
	for range 800 {
		address := FreeAddress(t)
		if given[address] {
			t.Fatalf("got %s twice", address)
		}
		given[address] = true
	}
}
