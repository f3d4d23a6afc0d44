package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
)

const (
	markName    = "journal.sent"
	markVersion = 1
	// A mark is a version byte, the journal's ID, a sequence number and a checksum.
	markSeqOffset = 17
	markSize      = 29
)

// A mark is the file in which a sender's journal notes what is released. It is
// written in place and not synced, since an old or lost mark only repeats entries.
// The methods of a nil mark do nothing.
type mark struct {
	id [16]byte

	mu      sync.Mutex
	file    *os.File
	through uint64
}

func encodeMark(id [16]byte, through uint64) []byte {
	return sealed(binary.BigEndian.AppendUint64(append([]byte{markVersion}, id[:]...), through))
}

// sealed appends the checksum of b.
func sealed(b []byte) []byte { return binary.BigEndian.AppendUint32(b, checksum(b)) }

func readMark(dir string, id [16]byte) (through uint64, ok bool) {
	b, err := os.ReadFile(filepath.Join(dir, markName))
	if err != nil || len(b) != markSize {
		return 0, false
	}
	through = binary.BigEndian.Uint64(b[markSeqOffset:])
	if !bytes.Equal(b, encodeMark(id, through)) {
		return 0, false
	}
	return through, true
}

func hasMark(dir string) bool {
	_, err := os.Lstat(filepath.Join(dir, markName))
	return err == nil
}

// checkSide keeps a source and a destination from taking each other's entries for their own.
func (j *Journal) checkSide(sender bool) error {
	const remedy = "nothing was changed: give each connector its own directory"
	switch marked := hasMark(j.dir); {
	case marked && !sender:
		return fmt.Errorf("%s is a destination's journal; %s", j.dir, remedy)
	case !marked && sender && len(j.segments) > 0 && j.activeLocked().last > 0:
		return fmt.Errorf("%s is a source's journal, or has lost its %s (an empty file will do); %s", j.dir, markName, remedy)
	}
	return nil
}

// openMark releases what the mark says is released.
func (j *Journal) openMark() error {
	through, ok := readMark(j.dir, j.id)
	if !ok && j.Last() > j.released {
		j.log.Warn("the journal's note of what was sent cannot be read; sending all that it holds", "file", filepath.Join(j.dir, markName))
	}
	// A power failure may have taken unsynced entries that were already sent.
	// Their numbers will be used again, so the mark must come back for good.
	j.released = min(max(through, j.released), j.Last())
	file, err := os.OpenFile(filepath.Join(j.dir, markName), os.O_WRONLY|os.O_CREATE, fileMode)
	if err == nil {
		j.mark = &mark{id: j.id, file: file, through: j.released}
		_, err = file.WriteAt(encodeMark(j.id, j.released), 0)
		err = errors.Join(err, file.Chmod(fileMode), cutSegment(file, markSize), syncDir(j.dir))
	}
	if err != nil {
		return fmt.Errorf("open journal for writing: %w", err)
	}
	return nil
}

func (m *mark) advance(through uint64) error {
	if m == nil {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if through <= m.through {
		return nil
	}
	m.through = through
	// A copy-on-write file system needs space even for this, and only a release can make some.
	if _, err := m.file.WriteAt(encodeMark(m.id, through), 0); err != nil && !outOfSpace(err) {
		return fmt.Errorf("note what the journal has sent: %w", err)
	}
	return nil
}

func (m *mark) close() error {
	if m == nil {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return errors.Join(m.file.Sync(), m.file.Close())
}
