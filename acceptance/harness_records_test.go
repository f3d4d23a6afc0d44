package acceptance

import (
	"strconv"
	"strings"
	"testing"

	"github.com/conduitio/conduit-commons/opencdc"
)

const (
	pluginLimit = 4 << 20
	// betweenLimits is above the default of maxMessageSize, and within pluginLimit.
	betweenLimits = 4_100_000
)

func rawRecord(position string, data []byte) opencdc.Record {
	return opencdc.Record{Position: opencdc.Position(position), Operation: opencdc.OperationCreate, Payload: opencdc.Change{After: opencdc.RawData(data)}}
}

// numbered returns records whose payload is their number, and whose position is "p" before that.
func numbered(n int) (records []opencdc.Record) {
	for i := range n {
		records = append(records, rawRecord("p"+strconv.Itoa(i), []byte(strconv.Itoa(i))))
	}
	return records
}

// update returns a change such as "a1", whose key is its first letter.
func update(text string) opencdc.Record {
	rec := rawRecord(text, []byte(text))
	rec.Operation, rec.Key = opencdc.OperationUpdate, opencdc.StructuredData{"id": text[:1]}
	return rec
}

func payload(rec opencdc.Record) string {
	if rec.Payload.After == nil {
		return ""
	}
	return string(rec.Payload.After.Bytes())
}

func payloads(records []opencdc.Record) string {
	var texts []string
	for _, rec := range records {
		texts = append(texts, payload(rec))
	}
	return strings.Join(texts, " ")
}

// expectInOrder checks that the first sight of each number from 0 to n-1 comes in order.
func expectInOrder(t testing.TB, records []opencdc.Record, n int) {
	t.Helper()
	next := 0
	for _, rec := range records {
		if i, err := strconv.Atoi(payload(rec)); err != nil || i > next {
			t.Fatalf("got %.20q before %d", payload(rec), next)
		} else if i == next {
			next++
		}
	}
	if next != n {
		t.Fatalf("got %d of %d", next, n)
	}
}
