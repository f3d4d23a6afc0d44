package journal

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

const segmentSuffix = ".journal"

// A segment describes the written part of one file of consecutive entries.
type segment struct {
	first uint64
	last  uint64 // first-1 while the segment is empty
	size  int64
}

func emptySegment(first uint64) segment {
	return segment{first: first, last: first - 1, size: headerSize}
}

func (s segment) empty() bool { return s.last < s.first }

// segmentName pads the number so that names sort in the order of their entries.
func segmentName(first uint64) string { return fmt.Sprintf("%020d%s", first, segmentSuffix) }

func segmentPath(dir string, first uint64) string { return filepath.Join(dir, segmentName(first)) }

func parseSegmentName(name string) (first uint64, ok bool) {
	first, err := strconv.ParseUint(strings.TrimSuffix(name, segmentSuffix), 10, 64)
	return first, err == nil && first > 0 && name == segmentName(first)
}

// createSegment durably creates an empty segment and returns it open for writing.
func createSegment(dir string, id [16]byte, first uint64) (*os.File, error) {
	file, err := os.OpenFile(segmentPath(dir, first), os.O_WRONLY|os.O_CREATE|os.O_EXCL, fileMode)
	if err != nil {
		return nil, err
	}
	if err := initSegment(file, encodeHeader(id, first)); err != nil {
		return nil, errors.Join(err, file.Close(), os.Remove(file.Name()))
	}
	return file, nil
}

func initSegment(file *os.File, header []byte) error {
	if err := file.Chmod(fileMode); err != nil {
		return err
	}
	if _, err := file.Write(header); err != nil {
		return err
	}
	if err := file.Sync(); err != nil {
		return err
	}
	return syncDir(filepath.Dir(file.Name()))
}

// removeSegment syncs the directory each time, because removals that reached
// the disk out of order would leave a gap.
func removeSegment(dir string, first uint64) error {
	if err := os.Remove(segmentPath(dir, first)); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return syncDir(dir)
}

// cutSegment durably ends file at size and leaves it positioned there.
func cutSegment(file *os.File, size int64) error {
	if err := file.Truncate(size); err != nil {
		return err
	}
	if _, err := file.Seek(size, io.SeekStart); err != nil {
		return err
	}
	return file.Sync()
}
