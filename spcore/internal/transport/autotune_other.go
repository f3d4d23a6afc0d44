//go:build !linux

package transport

import "syscall"

func letBuffersGrow(Stream) {}

func skipPacing(_, _ string, _ syscall.RawConn) error { return nil }
