package journal

import (
	"bytes"
	"os"
	"path/filepath"
)

// Note names a few bytes that a journal's owner keeps beside it, and is the name of their
// file. That has a version byte, the bytes, and a checksum.
type Note string

// The notes.
const (
	// Relay is what one end of a relay knows of the other.
	Relay Note = "journal.note"
	// Workers is a sender's roster.
	Workers Note = "journal.workers"
)

const noteVersion = 1

// Note returns what SetNote has stored, or nil if there is nothing that can be read.
func (j *Journal) Note(name Note) []byte {
	file, _ := os.ReadFile(filepath.Join(j.dir, string(name)))
	if len(file) < len(encodeNote(nil)) {
		return nil
	}
	if note := file[1 : len(file)-4]; bytes.Equal(file, encodeNote(note)) {
		return note
	}
	return nil
}

// SetNote durably replaces a note.
func (j *Journal) SetNote(name Note, note []byte) error {
	j.noting.Lock()
	defer j.noting.Unlock()
	return writeFile(filepath.Join(j.dir, string(name)), encodeNote(note))
}

// DropNote removes a note, if it is there. That needs no room on the disk.
func (j *Journal) DropNote(name Note) error { return os.RemoveAll(filepath.Join(j.dir, string(name))) }

func encodeNote(note []byte) []byte { return sealed(append([]byte{noteVersion}, note...)) }
