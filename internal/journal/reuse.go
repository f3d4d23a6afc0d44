package journal

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
)

// reusedSuffix follows the name of a segment while it is made from its predecessor's file.
const reusedSuffix = ".reused"

// reuseActive is rotate for a disk that has no space even for an empty segment.
// It empties the only segment, which is released, and renumbers it as next. The
// caller holds writeMu.
func (j *Journal) reuseActive(active, next segment) error {
	j.closeCursors(active.first)
	j.file.Close() // Windows does not rename an open file. It is synced, so Close has nothing to report.
	path := segmentPath(j.dir, next.first)
	err := os.Rename(segmentPath(j.dir, active.first), path+reusedSuffix)
	if err == nil {
		err = finishReuse(j.dir)
	}
	var file *os.File
	if err == nil {
		file, err = os.OpenFile(path, os.O_WRONLY, 0)
	}
	if err != nil {
		return j.fail(err)
	}
	j.file = file
	j.writer.Reset(file)
	j.mu.Lock()
	j.segments[0] = next
	j.mu.Unlock()
	if err := cutSegment(file, headerSize); err != nil {
		return j.fail(err)
	}
	return nil
}

// finishReuse turns the file that reuseActive has renamed, if there is one, into
// an empty segment. It may be repeated after a crash at any point.
func finishReuse(dir string) error {
	files, err := os.ReadDir(dir)
	for _, file := range files {
		name, reused := strings.CutSuffix(file.Name(), reusedSuffix)
		if first, ok := parseSegmentName(name); ok && reused {
			path := filepath.Join(dir, file.Name())
			if err := errors.Join(syncDir(dir), renumber(path, first)); err != nil {
				return err
			}
			return errors.Join(os.Rename(path, segmentPath(dir, first)), syncDir(dir))
		}
	}
	return err
}

// renumber cuts a segment down to its header, and writes first into that.
func renumber(path string, first uint64) (err error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	header := make([]byte, headerSize)
	if _, err := io.ReadFull(file, header); err != nil {
		return err
	}
	if err := cutSegment(file, headerSize); err != nil {
		return err
	}
	if _, err := file.WriteAt(encodeHeader([16]byte(header[idOffset:firstOffset]), first), 0); err != nil {
		return err
	}
	return file.Sync()
}
