package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// changeCount makes the records repeat only far beyond a compression window.
const changeCount = 8192

// sendChanges sends change records for ever, with the compression that variant ends in.
func (lib spcoreLibrary) sendChanges(variant, url string) {
	lib.options.Compression = settings.Compressions[variant[strings.LastIndex(variant, "+")+1:]]
	s := must(spcore.NewPushSocket(spcore.PushConfig{Options: lib.options, Acks: lib.acks}))
	records := changeRecords()
	check(s.Dial(url))
	for i := 0; ; i++ {
		check(s.Send(records[i%len(records)]))
	}
}

// changeRecords returns updates to random rows of a table of orders, as OpenCDC
// JSON. IDs, amounts and times are random, as in real rows.
func changeRecords() [][]byte {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(words string) string {
		list := strings.Fields(words)
		return list[random.IntN(len(list))]
	}
	records, now := make([][]byte, changeCount), time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	for i := range records {
		now = now.Add(time.Duration(random.Int64N(int64(time.Millisecond))))
		id, created := random.IntN(1e8), now.Add(-time.Duration(random.Int64N(int64(72*time.Hour)))).Truncate(time.Microsecond)
		customer, amount := fmt.Sprintf("%016x%016x", random.Uint64(), random.Uint64()), random.IntN(1e5)
		email := fmt.Sprintf("user%d@%s", random.IntN(1e6), pick("example.com example.org example.net"))
		country, currency := pick("US DE FR GB JP BR IN CA"), pick("USD EUR GBP JPY")
		row := func(status string, updated time.Time) opencdc.StructuredData {
			return opencdc.StructuredData{
				"id": id, "customer_id": customer, "email": email, "country": country, "currency": currency,
				"amount_cents": amount, "status": status, "created_at": created, "updated_at": updated,
			}
		}
		metadata := opencdc.Metadata{opencdc.MetadataCollection: "orders", opencdc.MetadataConduitSourceConnectorID: "orders:postgres"}
		metadata.SetReadAt(now)
		records[i] = must(json.Marshal(opencdc.Record{
			Position: fmt.Appendf(nil, `{"type":2,"last_lsn":"0/%X"}`, 1<<28+i*312), Operation: opencdc.OperationUpdate,
			Metadata: metadata, Key: opencdc.StructuredData{"id": id},
			Payload: opencdc.Change{Before: row(pick("new paid"), created), After: row(pick("packed shipped cancelled"), now.Truncate(time.Microsecond))},
		}))
	}
	return records
}
