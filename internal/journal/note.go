package journal

import (
	"bytes"
	"os"
	"path/filepath"
)

// The note is a few bytes that a journal's owner keeps beside it. Its file has a
// version byte, the bytes, and a checksum.
const (
	noteName    = "journal.note"
	noteVersion = 1
)

// Note returns what SetNote has stored, or nil if there is nothing that can be read.
func (j *Journal) Note() []byte {
	file, _ := os.ReadFile(filepath.Join(j.dir, noteName))
	if len(file) < len(encodeNote(nil)) {
		return nil
	}
	if note := file[1 : len(file)-4]; bytes.Equal(file, encodeNote(note)) {
		return note
	}
	return nil
}

// SetNote durably replaces the note. One goroutine at a time may call it.
func (j *Journal) SetNote(note []byte) error {
	return writeFile(filepath.Join(j.dir, noteName), encodeNote(note))
}

func encodeNote(note []byte) []byte { return sealed(append([]byte{noteVersion}, note...)) }
