package destination

import (
	"encoding/base64"
	"os"
	"path/filepath"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
)

func TestOnlyThisPipelinesOwnDeadLettersAreTakenForSuch(t *testing.T) {
	wrapped := func(position any) *opencdc.Record {
		return &opencdc.Record{Position: opencdc.Position("own"), Payload: opencdc.Change{After: opencdc.StructuredData{"position": position}}}
	}
	is := is.New(t)
	is.True(isDeadLetter(wrapped([]byte("own"))))
	is.True(isDeadLetter(wrapped(base64.StdEncoding.EncodeToString([]byte("own")))))
	is.True(!isDeadLetter(wrapped([]byte("that of an earlier pipeline"))))
	is.True(!isDeadLetter(new(opencdc.Record)))
}

func TestANoteThatCouldNotBeStoredIsTriedAgain(t *testing.T) {
	is, dir := is.New(t), t.TempDir()
	j, err := journal.Open(dir, journal.Options{Sender: true, MaxSize: 1 << 20})
	is.NoErr(err)
	defer j.Close()
	r, obstacle := relay{journal: j}, filepath.Join(dir, "journal.note")
	is.NoErr(os.Mkdir(obstacle, 0o700))
	is.True(r.storeNote([]byte("source")) != nil)
	is.NoErr(os.Remove(obstacle))
	is.NoErr(r.storeNote(nil))
	is.Equal(string(j.Note(journal.Relay)), "source")
}
