//go:build !linux

package kit

import "net"

// ReserveAddress returns a loopback host:port that was free a moment ago. Only
// Linux lets one socket hold a port while another listens on it.
func ReserveAddress() (address string, release func(), err error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", nil, err
	}
	return l.Addr().String(), func() {}, l.Close()
}
