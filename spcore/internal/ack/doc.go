// Package ack is both ends of an acknowledged link. It does no I/O and reads no
// clock: frames and the time come in as arguments, and frames go out through a small
// interface. A socket calls it under its mutex, and a simulation can call it too.
//
// A PUSH socket has one [Sender], with an [Outbound] for each link. A PULL socket,
// which the sender calls a worker, has one [Receiver], with an [Inbound] for each link.
//
// The worker gives credit, the sender sends within it, and the worker confirms each
// message when its application is done with it. Until then the sender keeps a copy.
//
// # When a link ends
//
// Each end acts by itself, and neither knows how far the other has got.
//
// The sender ([Outbound.End]) takes back every message that is not confirmed, and
// sends it again, so nothing is lost and some messages may be handled twice.
//
// The worker ([Inbound.End]) drops the messages that its application has not taken
// yet. It cannot call back those that the application has. These are its leftovers.
//
// A leftover could be written after a newer message that conflicts with it and went to
// another worker, and so undo that. The sender therefore holds the keys of the leftovers
// until the worker connects again and reports which it still has, or until a time called
// the grace is over. Other messages go on meanwhile, unless this is the only worker:
// the sender then keeps the order of all messages.
//
// The worker has a [lease], which runs out shortly before that. If it still has leftovers
// then, it counts as overtaken, and tells its application to drop them.
//
// A sender that restarts has forgotten its keys. It holds them all until the workers on its
// roster have reported, again for the grace at most: see roster.go.
package ack
