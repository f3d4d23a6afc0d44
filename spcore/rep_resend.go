package spcore

import (
	"hash/maphash"

	"github.com/gammazero/deque"
)

// underWay lists the requests that a REP socket has read and not answered, to
// tell a resend from a new request.
//
// Clients choose their IDs alone, so an ID proves little. A resend has the same
// backtrace and the same body, and comes on the first one's link or after that has ended.
type underWay struct {
	seed maphash.Seed
	// A ticket stands in a request's route where the ID of its link would.
	tickets    map[uint32]*incoming
	lastTicket uint32
	orphans    client // of the links that have ended
}

type incoming struct {
	digest uint64
	client *client
}

// client holds the requests whose replies go to one link.
type client struct {
	all      *underWay
	link     *link
	requests map[uint64]*incoming // by digest
	queued   deque.Deque[uint32]  // the tickets of those in the link's queue
}

func newUnderWay() *underWay {
	u := &underWay{seed: maphash.MakeSeed(), tickets: make(map[uint32]*incoming)}
	u.orphans.requests = make(map[uint64]*incoming)
	return u
}

func (u *underWay) newClient(l *link) *client {
	return &client{all: u, link: l, requests: make(map[uint64]*incoming)}
}

// answer forgets a request, and returns the link for its reply, or nil.
func (u *underWay) answer(ticket uint32) *link {
	r := u.tickets[ticket]
	if r == nil {
		return nil
	}
	delete(u.tickets, ticket)
	delete(r.client.requests, r.digest)
	return r.client.link
}

// admit reports whether a message, with its backtrace, is a new request.
func (c *client) admit(message []byte) bool {
	u := c.all
	digest := maphash.Bytes(u.seed, message)
	if c.requests[digest] != nil {
		return false
	}
	if orphan := u.orphans.requests[digest]; orphan != nil {
		delete(u.orphans.requests, digest)
		c.adopt(orphan)
		return false
	}
	r := &incoming{digest: digest}
	c.adopt(r)
	for u.lastTicket++; u.tickets[u.lastTicket] != nil; {
		u.lastTicket++
	}
	u.tickets[u.lastTicket] = r
	c.queued.PushBack(u.lastTicket)
	return true
}

func (c *client) adopt(r *incoming) { r.client, c.requests[r.digest] = c, r }

func (c *client) leave() {
	for _, r := range c.requests {
		c.all.orphans.adopt(r)
	}
	c.requests = nil
}
