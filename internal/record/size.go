package record

import "github.com/conduitconnectorsp/conduit-connector-sp/internal/record/header"

// Size returns the size that the record in a message has as protobuf, which is
// what Conduit's limit applies to. It leaves out position and framing, so it is
// never too high for a record that has reached a plugin.
func Size(head, payload []byte) int {
	if h, err := header.Parse(head); err == nil && h.Whole {
		if p, err := partsOf(&h, payload); err == nil {
			return p.size()
		}
	}
	return len(payload)
}
