package journal

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/gofrs/flock"
)

const (
	dirMode  = 0o700
	fileMode = 0o600
	lockName = "journal.lock"
	// unfinishedName is what writeFile calls a file until it is whole.
	unfinishedName = "unfinished"
)

// makeDir durably creates dir and its missing parents, private whatever the
// umask. A directory that exists keeps its mode.
func makeDir(dir string) error {
	_, err := os.Stat(dir)
	parent := filepath.Dir(filepath.Clean(dir))
	if !errors.Is(err, os.ErrNotExist) || parent == dir {
		return err
	}
	if err := makeDir(parent); err != nil {
		return err
	}
	// Another journal may be creating a parent that the two share.
	if err := os.Mkdir(dir, dirMode); err != nil && !errors.Is(err, os.ErrExist) {
		return err
	}
	if err := os.Chmod(dir, dirMode); err != nil {
		return err
	}
	return syncDir(parent)
}

// lockDir takes a lock that the system drops when the process dies. The file is
// never removed, or two processes could each lock a different one.
func lockDir(dir string) (*flock.Flock, error) {
	lock := flock.New(filepath.Join(dir, lockName), flock.SetPermissions(fileMode))
	locked, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("lock journal directory: %w", err)
	}
	if !locked {
		return nil, fmt.Errorf("%w: another connector has %s open; stop it, or give each connector its own directory", ErrLocked, dir)
	}
	if err := os.Chmod(lock.Path(), fileMode); err != nil {
		return nil, errors.Join(fmt.Errorf("lock journal directory: %w", err), lock.Unlock())
	}
	return lock, nil
}

// listSegments returns the first sequence number of each segment, in order.
func listSegments(dir string, logger *slog.Logger) ([]uint64, error) {
	files, err := os.ReadDir(dir)
	if err != nil {
		return nil, fmt.Errorf("list journal directory: %w", err)
	}
	var firsts []uint64
	for _, file := range files {
		if first, ok := parseSegmentName(file.Name()); ok {
			firsts = append(firsts, first)
		} else if !slices.Contains([]string{lockName, markName, string(Relay), string(Workers), refusedName, keysName, resendName, unfinishedName}, file.Name()) {
			logger.Warn("ignoring a file that is not part of the journal", "file", filepath.Join(dir, file.Name()))
		}
	}
	return firsts, nil
}

func syncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // Sync fails on a directory there.
	}
	file, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
