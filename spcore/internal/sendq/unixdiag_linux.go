package sendq

import (
	"encoding/binary"
	"math"

	"golang.org/x/sys/unix"
)

// From linux/unix_diag.h, which package unix lacks.
const (
	showPeer, attrPeer   = 0x04, 2
	showQueue, attrQueue = 0x10, 4
	diagMessageSize      = 16
)

type diagRequest struct {
	unix.NlMsghdr
	Family, Protocol    uint8
	_                   uint16
	States, Inode, Show uint32
	Cookie              uint64
}

// unreadByPeer returns how many bytes the other end of a Unix socket has yet to
// read. SIOCOUTQ falls only by whole buffers, each of which can be minutes of
// work. It fails for a peer in another network namespace, and in some kernels.
func unreadByPeer(fd int) (n int, ok bool) {
	var stat unix.Stat_t
	if unix.Fstat(fd, &stat) != nil {
		return 0, false
	}
	diag, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return 0, false
	}
	defer unix.Close(diag)
	peer, ok := ask(diag, uint32(stat.Ino), showPeer, attrPeer)
	if !ok {
		return 0, false
	}
	unread, ok := ask(diag, peer, showQueue, attrQueue)
	return int(unread), ok
}

// ask returns the first word of one attribute of the socket with the inode.
func ask(diag int, inode, show uint32, attr uint16) (uint32, bool) {
	request := diagRequest{Family: unix.AF_UNIX, Inode: inode, Show: show, Cookie: math.MaxUint64}
	request.NlMsghdr = unix.NlMsghdr{Len: uint32(binary.Size(request)), Type: unix.SOCK_DIAG_BY_FAMILY, Flags: unix.NLM_F_REQUEST}
	b, _ := binary.Append(make([]byte, 0, 256), binary.NativeEndian, request) // its size is fixed
	if _, err := unix.Write(diag, b); err != nil {
		return 0, false
	}
	n, err := unix.Read(diag, b[:cap(b)]) // the kernel answers within the write
	if err != nil {
		return 0, false
	}
	// What was asked for comes before the attributes that are always there.
	var reply struct {
		unix.NlMsghdr
		_ [diagMessageSize]byte
		unix.NlAttr
		Value uint32
	}
	_, err = binary.Decode(b[:n], binary.NativeEndian, &reply)
	return reply.Value, err == nil && reply.NlMsghdr.Type == unix.SOCK_DIAG_BY_FAMILY && reply.NlAttr.Type == attr
}
