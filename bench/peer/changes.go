package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// changeCount makes the records repeat only far beyond a compression window.
const changeCount = 8192

var compressions = map[string]spcore.Compression{"off": spcore.CompressionOff, "s2": spcore.CompressionS2, "zstd": spcore.CompressionZstd}

// change has the JSON form of an OpenCDC record. Importing Conduit's packages
// would give every garbage collection of every Go contender their tables to mark.
type change struct {
	Position  []byte            `json:"position"`
	Operation string            `json:"operation"`
	Metadata  map[string]string `json:"metadata"`
	Key       fields            `json:"key"`
	Payload   payload           `json:"payload"`
}

type payload struct {
	Before fields `json:"before"`
	After  fields `json:"after"`
}

type fields map[string]any

// sendChanges sends change records for ever, with the compression that variant ends in.
func (lib spcoreLibrary) sendChanges(variant, url string) {
	lib.options.Compression = compressions[variant[strings.LastIndex(variant, "+")+1:]]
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
		row := func(status string, updated time.Time) fields {
			return fields{
				"id": id, "customer_id": customer, "email": email, "country": country, "currency": currency,
				"amount_cents": amount, "status": status, "created_at": created, "updated_at": updated,
			}
		}
		metadata := map[string]string{"opencdc.collection": "orders", "conduit.source.connector.id": "orders:postgres", "opencdc.readAt": fmt.Sprint(now.UnixNano())}
		records[i] = must(json.Marshal(change{
			Position: fmt.Appendf(nil, `{"type":2,"last_lsn":"0/%X"}`, 1<<28+i*312), Operation: "update",
			Metadata: metadata, Key: fields{"id": id},
			Payload: payload{Before: row(pick("new paid"), created), After: row(pick("packed shipped cancelled"), now.Truncate(time.Microsecond))},
		}))
	}
	return records
}
