package source

import (
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
)

func TestBatches(t *testing.T) {
	// Each "u" is a record that is marked as unbatched.
	for _, c := range []struct {
		size  int
		relay bool
		want  string
	}{{want: ".. u u ..."}, {size: 3, want: "..u u.. ."}, {relay: true, want: "..uu..."}} {
		s := splitter{size: c.size}
		for _, r := range "..uu..." {
			s.rest = append(s.rest, opencdc.Record{Position: []byte{byte(r)}, Metadata: opencdc.Metadata{record.MetadataUnbatched: strings.Trim(string(r), ".")}})
		}
		var got string
		for len(s.rest) > 0 {
			for _, rec := range s.next(c.relay) {
				got += string(rec.Position)
			}
			got += " "
		}
		if got != c.want+" " {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
