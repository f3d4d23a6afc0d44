package backchannel

import (
	"errors"
	"fmt"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

// address is in the abstract namespace, so it needs no writable folder and leaves nothing behind.
func address(n Name) string { return "@conduit-connector-sp/" + n.socketName() }

func listen(n Name) (net.Listener, error) { return net.Listen("unix", address(n)) }

// checkPeer refuses another user's process, since an abstract socket has no permissions.
func checkPeer(conn net.Conn) error {
	raw, err := conn.(*net.UnixConn).SyscallConn()
	if err != nil {
		return err
	}
	var peer *unix.Ucred
	var credErr error
	err = raw.Control(func(fd uintptr) { peer, credErr = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if err = errors.Join(err, credErr); err == nil && int(peer.Uid) != os.Geteuid() {
		return fmt.Errorf("the other end belongs to user %d", peer.Uid)
	}
	return err
}
