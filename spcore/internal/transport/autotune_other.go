//go:build !linux

package transport

import "net"

func letBuffersGrow(Stream)   {}
func skipPacing(*net.TCPConn) {}
