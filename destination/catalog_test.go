package destination

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// fakeCatalog hangs for a minute and fails while it has no text.
type fakeCatalog struct {
	mu    sync.Mutex
	text  string
	reads int
}

func (f *fakeCatalog) Read(ctx context.Context) (string, error) {
	f.mu.Lock()
	text := f.text
	f.reads++
	f.mu.Unlock()
	if text != "" {
		return text, nil
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	<-ctx.Done()
	return "", errors.New("no answer")
}

func (*fakeCatalog) Close() {}

func (f *fakeCatalog) set(text string) (reads int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.text = text
	return f.reads
}

func TestTheCatalogIsFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		is, log, reader := is.New(t), kit.NewLog(t), new(fakeCatalog)
		_, err := openConstraints(t.Context(), nil, reader, log.Logger())
		is.True(strings.Contains(err.Error(), "routing.catalog: no answer"))

		reader.set("a: none")
		c, err := openConstraints(t.Context(), nil, reader, log.Logger())
		is.NoErr(err)
		defer c.close()
		// claims returns the number that two records have in turn, since the first after a change follows all.
		claims := func(collection, version string) (n int) {
			for range 2 {
				got, err := c.appendClaims(t.Context(), nil, opencdc.Record{
					Metadata: opencdc.Metadata{opencdc.MetadataCollection: collection, opencdc.MetadataPayloadSchemaVersion: version},
					Payload:  opencdc.Change{After: opencdc.RawData(`{"x": 1, "y": 2}`)},
				})
				is.NoErr(err)
				n = len(got)
			}
			return n
		}
		is.Equal(claims("a", "1"), 1)
		is.Equal(reader.set("a: none; b: unique (x)"), 2)
		is.Equal(claims("b", "1"), 2) // a new table
		reader.set("a: unique (x); b: none")
		is.Equal(claims("a", "2"), 2) // a new schema
		is.Equal(claims("a", "1"), 2)
		is.Equal(reader.set("a: unique (x); a: unique (y)"), 4)
		time.Sleep(time.Hour)
		is.Equal(claims("a", "1"), 3) // a new constraint
		is.Equal(reader.set(""), 5)

		var waited time.Duration
		for range 100 {
			time.Sleep(time.Second)
			start := time.Now()
			is.Equal(claims("a", "1"), 3)
			waited += time.Since(start)
		}
		is.Equal(waited, catalogAge)
		is.Equal(log.Count("WARN"), 1)
		is.Equal(log.Count("cannot be read", "no answer"), 1)
	})
}
