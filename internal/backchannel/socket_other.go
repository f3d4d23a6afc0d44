//go:build !linux

package backchannel

import (
	"net"
	"os"
	"path/filepath"
)

// address is in the temporary directory, which on macOS and Windows is the user's own.
func address(n Name) string { return filepath.Join(os.TempDir(), "sp-"+n.socketName()) }

func listen(n Name) (net.Listener, error) {
	if conn, err := net.Dial("unix", address(n)); err == nil {
		conn.Close()
	} else {
		_ = os.Remove(address(n)) // a source that was killed leaves its file
	}
	return net.Listen("unix", address(n))
}

func checkPeer(net.Conn) error { return nil }
