package journal

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/matryer/is"
)

// Users have stored this. It must be read for ever.
const goldenNote = "\x01abcdef\u05eb\xd5\xde"

func TestNote(t *testing.T) {
	is, dir := is.New(t), t.TempDir()
	j, err := Open(dir, Options{MaxSize: 1 << 20})
	is.NoErr(err)
	defer j.Close()
	is.Equal(j.Note(Relay), nil)
	is.NoErr(j.SetNote(Relay, []byte("abcdef")))
	file, err := os.ReadFile(filepath.Join(dir, "journal.note"))
	is.NoErr(err)
	is.Equal(string(file), goldenNote)
	is.Equal(string(j.Note(Relay)), "abcdef")

	is.NoErr(os.WriteFile(filepath.Join(dir, "journal.note"), []byte("\x01Abcdef"+goldenNote[7:]), 0o600))
	is.Equal(j.Note(Relay), nil)
}
