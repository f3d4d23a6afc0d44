package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

const (
	probeTimeout = time.Second
	// probeProtocol is one that no socket accepts, so a probe is sent no message.
	probeProtocol wire.Protocol = 0xFFFF
)

// listenFile listens on a Unix socket file with the given mode.
func listenFile(ctx context.Context, path string, mode fs.FileMode) (net.Listener, error) {
	if err := removeStale(ctx, path); err != nil {
		return nil, err
	}
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(fd uintptr) { restrictUnbound(fd, mode) })
	}}
	l, err := config.Listen(ctx, "unix", path)
	switch {
	case errors.Is(err, fs.ErrNotExist) && !filepath.IsAbs(path):
		return nil, fmt.Errorf("%w; create the directory first, or write three slashes for an absolute path, as in ipc:///tmp/work.sock", err)
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%w; create the directory first", err)
	case err != nil:
		return nil, err
	}
	file := &fileListener{UnixListener: l.(*net.UnixListener)}
	// The umask may have taken bits away.
	if err := errors.Join(os.Chmod(path, mode), file.own(path)); err != nil {
		l.Close()
		return nil, err
	}
	file.SetUnlinkOnClose(false)
	return file, nil
}

// fileListener removes its own socket file. Package net would remove whatever is
// at the path by then, which may be the socket of a successor.
type fileListener struct {
	*net.UnixListener
	path string
	made fs.FileInfo
}

func (l *fileListener) own(path string) (err error) {
	l.path = path
	if !filepath.IsAbs(path) {
		dir, err := os.Getwd() // it may change
		if err != nil {
			return err
		}
		l.path = dir + string(filepath.Separator) + path // Join would misread .. behind a symbolic link
	}
	l.made, err = os.Lstat(l.path)
	return err
}

// Close removes the file before it closes the socket, because until then no other file can get the same inode.
func (l *fileListener) Close() error {
	return errors.Join(removeSame(l.path, l.made), l.UnixListener.Close())
}

// removeSame removes the file at path if it is still the one that was seen there.
func removeSame(path string, seen fs.FileInfo) error {
	if now, err := os.Lstat(path); err == nil && os.SameFile(seen, now) {
		return os.Remove(path)
	}
	return nil
}

// removeStale removes the file at path only if it is a socket that nobody listens on.
func removeStale(ctx context.Context, path string) error {
	info, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if info.Mode().Type() != fs.ModeSocket {
		return errors.New("the path exists and is not a socket; move that file or choose another path")
	}
	conn, err := (&net.Dialer{Timeout: probeTimeout}).DialContext(ctx, "unix", path)
	if errors.Is(err, errRefused) {
		return removeSame(path, info)
	} else if err != nil {
		return fmt.Errorf("the socket file exists and may be in use: %w", err)
	}
	// Hanging up without reading its header would disable an NNG 1.5 listener.
	_ = conn.SetDeadline(time.Now().Add(probeTimeout))
	_, _ = conn.Write(wire.AppendHeader(nil, probeProtocol))
	_, _ = io.CopyN(io.Discard, conn, wire.HeaderLen)
	conn.Close()
	return fmt.Errorf("%w: another program listens there; stop it or choose another path", syscall.EADDRINUSE)
}
