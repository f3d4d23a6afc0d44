package journal

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/matryer/is"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) {
	// The fuzzing engine leaves os/signal's goroutine behind.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("os/signal.NotifyContext.func1"))
}

const (
	smallSize = 64 << 10
	// tinySize makes a segment of each batch of two 20-byte entries.
	tinySize = 1 << 10
)

// ended lets a test see that a call would have waited.
var ended = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

func open(tb testing.TB, dir string, maxSize int64) *Journal {
	tb.Helper()
	j, _ := openLogged(tb, dir, maxSize)
	return j
}

func openLogged(tb testing.TB, dir string, maxSize int64) (*Journal, *bytes.Buffer) {
	tb.Helper()
	is := is.New(tb)
	is.Helper()
	log := new(bytes.Buffer)
	j, err := Open(dir, Options{MaxSize: maxSize, Logger: slog.New(slog.NewTextHandler(log, nil))})
	is.NoErr(err)
	tb.Cleanup(func() { is.NoErr(j.Close()) })
	return j, log
}

// numbered returns entries first to last, of size bytes, each spelling its number.
func numbered(first, last uint64, size int) [][]byte {
	var entries [][]byte
	for seq := first; seq <= last; seq++ {
		entries = append(entries, fmt.Appendf(nil, "%0*d", size, seq))
	}
	return entries
}

// drain reads all that is there. First is 0 if nothing is.
func drain(tb testing.TB, j *Journal) (first uint64, entries [][]byte) {
	tb.Helper()
	first, entries, err := j.Read(ended, math.MaxInt, math.MaxInt)
	if err != nil && !errors.Is(err, context.Canceled) {
		tb.Fatal(err)
	}
	return first, entries
}

// files maps the names in a directory to their contents.
type files map[string]string

func snapshot(tb testing.TB, dir string) files {
	tb.Helper()
	is := is.New(tb)
	list, err := os.ReadDir(dir)
	is.NoErr(err)
	found := files{}
	for _, file := range list {
		if file.Name() == lockName {
			continue // Windows refuses to read it while it is locked.
		}
		data, err := os.ReadFile(filepath.Join(dir, file.Name()))
		is.NoErr(err)
		found[file.Name()] = string(data)
	}
	return found
}

// write puts the files in a new directory.
func (f files) write(tb testing.TB) string {
	tb.Helper()
	dir := tb.TempDir()
	for name, data := range f {
		is.New(tb).NoErr(os.WriteFile(filepath.Join(dir, name), []byte(data), fileMode))
	}
	return dir
}

func (f files) size() (size int) {
	for _, data := range f {
		size += len(data)
	}
	return size
}

// threeSegments returns a journal of six 20-byte entries, two to a segment.
func threeSegments(tb testing.TB) files {
	tb.Helper()
	is := is.New(tb)
	dir := tb.TempDir()
	j := open(tb, dir, tinySize)
	for first := uint64(1); first < 6; first += 2 {
		is.NoErr(j.Append(ended, numbered(first, first+1, 20)))
	}
	is.NoErr(j.Close())
	found := snapshot(tb, dir)
	is.Equal(len(found), 3)
	return found
}

func flip(data string, offset int, bit byte) string {
	b := []byte(data)
	b[offset] ^= 1 << bit
	return string(b)
}
