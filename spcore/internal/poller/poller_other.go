//go:build !linux

package poller

import (
	"errors"
	"time"
)

// CanPin reports whether this system has pollers, and so pinning and busy polling.
const CanPin = false

// Poller is never started on this system.
type Poller struct{}

func startPoller(Config, Placement) (*Poller, error) { return nil, errors.ErrUnsupported }

func (*Poller) adopt(Stream, Handler) (Conn, error) { return nil, errors.ErrUnsupported }
func (*Poller) close()                              {}

func yieldThread() {}

// Borrow fails on this system.
func (*Poller) Borrow() bool { return false }

// Poll is never reached on this system.
func (*Poller) Poll(time.Time) {}

// GiveBack is never reached on this system.
func (*Poller) GiveBack() {}

// Interrupt does nothing on this system.
func (*Poller) Interrupt() {}

// AllowedCPUs fails on this system.
func AllowedCPUs() ([]int, error) { return nil, errors.ErrUnsupported }

// GoPinned fails on this system.
func GoPinned(int, func()) error { return errors.ErrUnsupported }
