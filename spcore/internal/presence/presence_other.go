//go:build !linux

// Package presence lets a socket find out which others of its name are running on this host.
package presence

// Announce finds none, since only Linux has names that end with their process and can be listed.
func Announce(string, uint64) (others []uint64, withdraw func()) { return nil, func() {} }

// Host returns 0, which stands for a host that is not known.
func Host() uint64 { return 0 }
