package journal

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const (
	refusedName    = "refused"
	refusedSuffix  = ".record"
	refusedVersion = 1
	// A refusal is a version byte, the entry's number, the time, the reason
	// behind its length, the entry and a checksum.
	refusedTimeOffset   = 9
	refusedReasonOffset = 17
	checksumSize        = 4
	// blockSize is the least that a file takes on disk.
	blockSize = 4 << 10
)

// ErrRefusalsFull means that the refused entries take up their limit.
var ErrRefusalsFull = errors.New("the folder of refused records is full")

// A Refusal is an entry that can never be delivered.
type Refusal struct {
	Seq    uint64
	Time   time.Time
	Reason string
	Entry  []byte
	// Path names its file.
	Path string
}

// Refusals keeps refused entries in a folder beside the journal. Each has a file
// of its own, so that an operator can remove it at any time. One goroutine at a
// time may use it.
type Refusals struct {
	journal       *Journal
	size, maxSize int64 // size is too high after files were removed
}

// Refusals returns j's folder of refused entries, which takes up to about maxSize bytes.
func (j *Journal) Refusals(maxSize int64) *Refusals {
	return &Refusals{journal: j, size: maxSize, maxSize: maxSize} // so that the first Keep measures
}

// Add durably copies an entry that is not released yet, and returns the file's path.
// After ErrRefusalsFull or ErrDiskFull it may be tried again.
func (r *Refusals) Add(seq uint64, reason string) (path string, err error) {
	j := r.journal
	if r.size >= r.maxSize {
		files, size, err := listRefusals(j.dir)
		if err != nil {
			return "", err
		}
		r.size = size
		if size >= r.maxSize {
			return "", fmt.Errorf("%w: move some of the %d files out of %s, or raise journal.maxSize", ErrRefusalsFull, len(files), filepath.Join(j.dir, refusedName))
		}
	}
	entry, err := j.Reread(seq)
	if err != nil {
		return "", err
	}
	b := binary.BigEndian.AppendUint64([]byte{refusedVersion}, seq)
	b = binary.BigEndian.AppendUint64(b, uint64(time.Now().UnixNano()))
	b = sealed(append(appendField(b, []byte(reason)), entry...))
	// The ID and the sync keep a later entry from getting the same name.
	path = filepath.Join(j.dir, refusedName, fmt.Sprintf("%020d-%x%s", seq, j.id[:4], refusedSuffix))
	if err := j.Sync(); err != nil {
		return "", err
	}
	if err := writeFile(path, b); outOfSpace(err) {
		return "", fmt.Errorf("%w: free space for %s: %w", ErrDiskFull, path, err)
	} else if err != nil {
		return "", fmt.Errorf("keep a refused record: %w", err)
	}
	r.size += max(int64(len(b)), blockSize)
	return path, nil
}

// writeFile durably replaces the file at path, whole or not at all.
func writeFile(path string, data []byte) error {
	dir := filepath.Dir(path)
	if err := makeDir(dir); err != nil {
		return err
	}
	file, err := os.OpenFile(filepath.Join(dir, unfinishedName), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, fileMode)
	if err != nil {
		return err
	}
	if err := errors.Join(initSegment(file, data), file.Close()); err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return errors.Join(os.Rename(file.Name(), path), syncDir(dir))
}

// listRefusals returns the paths in the order of their entries.
func listRefusals(dir string) (paths []string, size int64, err error) {
	dir = filepath.Join(dir, refusedName)
	files, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, 0, fmt.Errorf("list refused records: %w", err)
	}
	for _, file := range files {
		if info, err := file.Info(); err == nil && strings.HasSuffix(file.Name(), refusedSuffix) {
			paths, size = append(paths, filepath.Join(dir, file.Name())), size+max(info.Size(), blockSize)
		}
	}
	return paths, size, nil
}

// ReadRefusals yields the refused entries of the journal in dir, which may be
// open. A file that cannot be read yields an error, and the rest still follow.
func ReadRefusals(dir string) iter.Seq2[Refusal, error] {
	return func(yield func(Refusal, error) bool) {
		paths, _, err := listRefusals(dir)
		if err != nil {
			yield(Refusal{}, err)
		}
		for _, path := range paths {
			if !yield(readRefusal(path)) {
				return
			}
		}
	}
}

func readRefusal(path string) (Refusal, error) {
	b, err := os.ReadFile(path)
	if err != nil {
		return Refusal{}, err
	}
	end := len(b) - checksumSize
	if end < refusedReasonOffset || binary.BigEndian.Uint32(b[end:]) != checksum(b[:end]) {
		return Refusal{}, fmt.Errorf("%s fails its checksum", path)
	}
	if b[0] != refusedVersion {
		return Refusal{}, fmt.Errorf("%w: %s has version %d; run the release that wrote it", ErrVersion, path, b[0])
	}
	reason, entry, err := cutField(b[refusedReasonOffset:end])
	if err != nil {
		return Refusal{}, fmt.Errorf("%s: %w", path, err)
	}
	return Refusal{
		Seq: binary.BigEndian.Uint64(b[1:]), Time: time.Unix(0, int64(binary.BigEndian.Uint64(b[refusedTimeOffset:]))),
		Reason: string(reason), Entry: entry, Path: path,
	}, nil
}
