//go:build unix

package journal

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/matryer/is"
)

const childDirEnv = "JOURNAL_TEST_CHILD_DIR"

// runInChild runs the current test again in a process of its own, with dir in childDirEnv.
func runInChild(t *testing.T, dir string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), childDirEnv+"="+dir, "GORACE=atexit_sleep_ms=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("child: %v\n%s", err, out)
	}
}

func TestDirectoryInUseByAnotherProcess(t *testing.T) {
	if dir := os.Getenv(childDirEnv); dir != "" {
		refused(t, dir, ErrLocked, dir)
		return
	}
	dir := threeSegments(t).write(t)
	open(t, dir, smallSize)
	runInChild(t, dir)
}

func TestFilesArePrivateWhateverTheUmask(t *testing.T) {
	for _, umask := range []int{0, 0o277} {
		is := is.New(t)
		root := filepath.Join(t.TempDir(), "parent")
		func() {
			defer syscall.Umask(syscall.Umask(umask))
			open(t, filepath.Join(root, "journal"), smallSize)
		}()
		var modes []fs.FileMode
		is.NoErr(filepath.Walk(root, func(_ string, info fs.FileInfo, err error) error {
			if err == nil {
				modes = append(modes, info.Mode().Perm())
			}
			return err
		}))
		is.Equal(modes, []fs.FileMode{0o700, 0o700, 0o600, 0o600})
	}
}

// A file size limit fails a write partway, and needs no privilege.
func TestFailedWriteKeepsEarlierEntries(t *testing.T) {
	is := is.New(t)
	dir := os.Getenv(childDirEnv)
	if dir == "" {
		runInChild(t, t.TempDir())
		return
	}
	var original syscall.Rlimit
	is.NoErr(syscall.Getrlimit(syscall.RLIMIT_FSIZE, &original))
	limit := func(l syscall.Rlimit) { is.NoErr(syscall.Setrlimit(syscall.RLIMIT_FSIZE, &l)) }

	j := open(t, dir, smallSize)
	is.NoErr(j.Append(ended, numbered(1, 3, 20)))
	before := snapshot(t, dir)
	for _, tc := range []struct {
		limit syscall.Rlimit
		batch [][]byte
	}{
		{syscall.Rlimit{Cur: 500, Max: original.Max}, numbered(4, 40, 20)},        // in the active segment
		{syscall.Rlimit{Cur: 10, Max: original.Max}, numbered(4, 4, smallSize/2)}, // in the next one's header
	} {
		limit(tc.limit)
		err := j.Append(ended, tc.batch)
		limit(original)
		is.True(errors.Is(err, syscall.EFBIG))
		is.True(strings.Contains(err.Error(), "free space"))
		is.Equal(j.Append(ended, numbered(4, 4, 20)), err)
		_, entries := drain(t, j)
		is.Equal(entries, numbered(1, 3, 20))
		is.NoErr(j.Close())
		is.Equal(snapshot(t, dir), before)
		j = open(t, dir, smallSize)
	}
	is.NoErr(j.Append(ended, numbered(4, 4, 20)))
	_, entries := drain(t, j)
	is.Equal(entries, numbered(1, 4, 20))
}
