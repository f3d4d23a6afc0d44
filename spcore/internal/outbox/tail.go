package outbox

import "github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/pool"

// AddTail is AddBytes without a copy, for data that many outboxes share. It
// takes over a reference to owner, the buffer that holds data.
func (o *Outbox) AddTail(data []byte, owner *pool.Buffer) {
	s := o.reserve(0, false)
	s.tail, s.tailOwner = data, owner
	o.queued += uint64(len(data))
}
