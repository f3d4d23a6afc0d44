package harness

import (
	"strconv"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
)

const (
	// PluginLimit is the size of the largest record that Conduit takes from a plugin by default.
	PluginLimit = 4 << 20
	// BetweenLimits is above the default of maxMessageSize, and within PluginLimit.
	BetweenLimits = 4_100_000
)

// RawRecord returns a created record with raw data.
func RawRecord(position string, data []byte) opencdc.Record {
	return opencdc.Record{Position: opencdc.Position(position), Operation: opencdc.OperationCreate, Payload: opencdc.Change{After: opencdc.RawData(data)}}
}

// Numbered returns records whose payload is their number, and whose position is "p" before that.
func Numbered(n int) (records []opencdc.Record) {
	for i := range n {
		records = append(records, RawRecord("p"+strconv.Itoa(i), []byte(strconv.Itoa(i))))
	}
	return records
}

// Update returns a change such as "a1", whose key is its first letter.
func Update(text string) opencdc.Record {
	rec := RawRecord(text, []byte(text))
	rec.Operation, rec.Key = opencdc.OperationUpdate, opencdc.StructuredData{"id": text[:1]}
	return rec
}

// Payload returns the data of a record after its change, or "" if it has none.
func Payload(rec opencdc.Record) string {
	if rec.Payload.After == nil {
		return ""
	}
	return string(rec.Payload.After.Bytes())
}

// Payloads returns the payloads of the records, with spaces between them.
func Payloads(records []opencdc.Record) string {
	var texts []string
	for _, rec := range records {
		texts = append(texts, Payload(rec))
	}
	return strings.Join(texts, " ")
}

// ExpectInOrder checks that the first sight of each number from 0 to n-1 comes in order.
func ExpectInOrder(t testing.TB, records []opencdc.Record, n int) {
	t.Helper()
	next := 0
	for _, rec := range records {
		if i, err := strconv.Atoi(Payload(rec)); err != nil || i > next {
			t.Fatalf("got %.20q before %d", Payload(rec), next)
		} else if i == next {
			next++
		}
	}
	if next != n {
		t.Fatalf("got %d of %d", next, n)
	}
}
