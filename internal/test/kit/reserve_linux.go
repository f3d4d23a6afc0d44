package kit

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// ReserveAddress returns a loopback host:port that the kernel gives to no other
// socket until release. Dials to it are refused until someone listens there
// with SO_REUSEADDR, as Go and the stock peers do.
//
// The reserving socket never listens. One that did would block the port even
// after its Close, for as long as a child that is starting held a copy of it.
func ReserveAddress() (address string, release func(), err error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return "", nil, fmt.Errorf("reserve a port: %w", err)
	}
	reuseErr := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
	bindErr := unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}})
	bound, nameErr := unix.Getsockname(fd)
	if err := errors.Join(reuseErr, bindErr, nameErr); err != nil {
		unix.Close(fd)
		return "", nil, fmt.Errorf("reserve a port: %w", err)
	}
	return fmt.Sprintf("127.0.0.1:%d", bound.(*unix.SockaddrInet4).Port), func() { unix.Close(fd) }, nil
}
