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
	Path     string
	Standing Standing
	// Requested is set if it is to be sent again.
	Requested bool
}

// Name returns the name of its file.
func (r *Refusal) Name() string { return filepath.Base(r.Path) }

// Refusals keeps refused entries in a folder beside the journal. Each has a file
// of its own, so that an operator can remove it at any time. One goroutine at a
// time may use it.
type Refusals struct {
	journal       *Journal
	size, maxSize int64 // size is too high after files were removed
	// latest lists, for each key, the files of the entries that are not overtaken.
	latest map[uint64][]string
}

// Refusals returns j's folder of refused entries, which takes up to about maxSize bytes.
func (j *Journal) Refusals(maxSize int64) (*Refusals, error) {
	r := &Refusals{journal: j, size: maxSize, maxSize: maxSize, latest: make(map[uint64][]string)} // so that the first Add measures
	return r, r.loadKeys()
}

// nameOf has the journal's ID in it. That and the sync in Add keep a later entry from getting the same name.
func (r *Refusals) nameOf(seq uint64) string { return fmt.Sprintf("%020d%s", seq, r.nameSuffix()) }

func (r *Refusals) nameSuffix() string { return fmt.Sprintf("-%x%s", r.journal.id[:4], refusedSuffix) }

func encodeRefusal(seq uint64, reason string, entry []byte) []byte {
	b := binary.BigEndian.AppendUint64([]byte{refusedVersion}, seq)
	b = binary.BigEndian.AppendUint64(b, uint64(time.Now().UnixNano()))
	return sealed(append(appendField(b, []byte(reason)), entry...))
}

// Add durably copies an entry that is not released yet, and returns the file's path.
// After ErrRefusalsFull or ErrDiskFull it may be tried again.
func (r *Refusals) Add(seq uint64, reason string) (path string, err error) {
	j := r.journal
	if r.size >= r.maxSize {
		files, size, err := measureRefusals(j.dir)
		if err != nil {
			return "", err
		}
		r.size = size
		if size >= r.maxSize {
			return "", fmt.Errorf("%w: send again or move some of the %d files in %s, or raise journal.maxSize", ErrRefusalsFull, files, filepath.Join(j.dir, refusedName))
		}
	}
	entry, err := j.Reread(seq)
	if err != nil {
		return "", err
	}
	b := encodeRefusal(seq, reason, entry)
	path = filepath.Join(j.dir, refusedName, r.nameOf(seq))
	if err := j.Sync(); err != nil {
		return "", err
	}
	if err = writeFile(path, b); err == nil {
		err = r.watch(r.nameOf(seq), entry)
	}
	if outOfSpace(err) {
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

// refusedNames returns the names of the files, in the order of their entries.
func refusedNames(dir string) (names []string, err error) {
	files, err := os.ReadDir(filepath.Join(dir, refusedName))
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("list refused records: %w", err)
	}
	for _, file := range files {
		if strings.HasSuffix(file.Name(), refusedSuffix) {
			names = append(names, file.Name())
		}
	}
	return names, nil
}

// measureRefusals leaves out the size of those that are to be sent again. They are removed only
// after the entries ahead of them are settled, which may be waiting for room here.
func measureRefusals(dir string) (files int, size int64, err error) {
	names, err := refusedNames(dir)
	requests, _ := readTags(dir, resendName) // or else all count
	for _, name := range names {
		if info, err := os.Lstat(filepath.Join(dir, refusedName, name)); err == nil && requests[name] == "" {
			size += max(info.Size(), blockSize)
		}
	}
	return len(names), size, err
}

// ReadRefusals yields the refused entries of the journal in dir, which may be
// open. A file that cannot be read yields an error, and the rest still follow.
func ReadRefusals(dir string) iter.Seq2[Refusal, error] {
	return func(yield func(Refusal, error) bool) {
		names, err := refusedNames(dir)
		keys, keysErr := readTags(dir, keysName)
		requests, requestsErr := readTags(dir, resendName)
		if err = errors.Join(err, keysErr, requestsErr); err != nil && !yield(Refusal{}, err) {
			return
		}
		for _, name := range names {
			r, err := readRefusal(filepath.Join(dir, refusedName, name))
			r.Standing, r.Requested = standingOf(keys[name], r.Entry), requests[name] != ""
			if !errors.Is(err, os.ErrNotExist) && !yield(r, err) { // it may just have been sent again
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
