package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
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
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; create the directory first", err)
	} else if err != nil {
		return nil, err
	}
	// The umask may have taken bits away.
	if err := os.Chmod(path, mode); err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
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
		return os.Remove(path)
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
