package report

// Counts has the fields of spcore.Counts, which documents them.
type Counts struct {
	Sent, Received, Acked, Redelivered, Refused, Nacked uint64
}

// Add adds other to c.
func (c *Counts) Add(other *Counts) {
	c.Sent += other.Sent
	c.Received += other.Received
	c.Acked += other.Acked
	c.Redelivered += other.Redelivered
	c.Refused += other.Refused
	c.Nacked += other.Nacked
}
