package destination

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"

	"github.com/conduitio/conduit-commons/opencdc"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/backchannel"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
)

// handBackLines is what a worker's pipeline needs to hand its failures back.
const handBackLines = `dead-letter-queue:
  plugin: standalone:sp
  settings: {protocol: nack}
  window-size: 0`

var errNoDeadLetter = errors.New("protocol nack is only for a pipeline's dead-letter-queue, and this record is no dead letter")

// handBack is Write for protocol nack. A record that cannot be handed back fails, and
// Conduit then does not ack it. So do all after it, whose nacks would confirm it.
func (d *destination) handBack(ctx context.Context, records []opencdc.Record) (n int, err error) {
	for i := range records {
		if err == nil {
			err = d.nack(ctx, &records[i])
		}
		if err == nil {
			n++
		}
		if d.server.Ledger != nil {
			d.ledger.Settle(d.ledger.Add(records[i].Position, ""), err)
		}
	}
	if d.server.Ledger != nil {
		return len(records), nil
	}
	return n, err
}

func (d *destination) nack(ctx context.Context, letter *opencdc.Record) error {
	position := failedPosition(letter)
	if position == nil {
		return errNoDeadLetter
	}
	reason := cmp.Or(letter.Metadata[opencdc.MetadataConduitDLQNackError], "the worker's pipeline gave no reason")
	// Only the default engine puts the source's ID before a dead letter's position.
	restarts := !bytes.Equal(position, letter.Position) || plugin.ExitsOnFailure()
	err := d.nacker.Nack(ctx, backchannel.Nack{Position: position, Reason: reason, Restarts: restarts})
	if err != nil {
		return fmt.Errorf("cannot hand back a record, because %w; it had failed with: %s", err, reason)
	}
	return nil
}

// failedPosition returns the position of the record that Conduit has wrapped in a dead letter, or nil if this is none.
func failedPosition(letter *opencdc.Record) []byte {
	failed, _ := letter.Payload.After.(opencdc.StructuredData)
	switch position := failed["position"].(type) {
	case []byte:
		return position
	case string: // as it reaches a standalone plugin
		if decoded, err := base64.StdEncoding.DecodeString(position); err == nil {
			return decoded
		}
	}
	return nil
}

// adviseHandingBack logs the lines that a worker lacks if one has failed, and reports whether it has.
func (d *destination) adviseHandingBack() bool {
	if d.outlet.Stats().Failures == 0 {
		return false
	}
	d.log.Warn("a worker's pipeline has failed without saying on which record, so finding that takes several restarts; "+
		"add these lines to each worker's pipeline, and it hands a failed record back at once, with the target's error", "lines", handBackLines)
	return true
}
