package destination

import (
	"context"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// outlet is a socket as the destination uses it.
type outlet interface {
	// send takes a copy of m. If it succeeds, m.Tag will be settled in the ledger.
	send(ctx context.Context, m *spcore.Message) error
	// peerCount is about the peers that records would wait for.
	peerCount() peerCount
	// state fills in what the outlet itself knows.
	state() observe.State

	Listen(address string) error
	Dial(address string) error
	Stats() spcore.Stats
	// Discard settles with err what send has taken and no peer has.
	Discard(err error)
	// Shutdown settles all that send has taken.
	Shutdown(ctx context.Context) error
}

// newOutlet takes a nil roster if there is no journal.
func newOutlet(ctx context.Context, c *config, options spcore.Options, l *ledger.Ledger, roster *rosterStore) (outlet, error) {
	out, err := outletForProtocol(ctx, c, options, l, roster)
	if err != nil {
		return nil, err
	}
	return countKeys(c, out, l), nil
}

func outletForProtocol(ctx context.Context, c *config, options spcore.Options, l *ledger.Ledger, roster *rosterStore) (outlet, error) {
	switch protocol := c.socket.Protocol; {
	case c.socket.Collects():
		return newReplyOutlet(ctx, c, options, l, roster)
	case protocol == settings.Pub:
		return newPubOutlet(c, options, l)
	case protocol == settings.Req:
		return newReqOutlet(c, options, l)
	case protocol == settings.Surveyor:
		return newSurveyOutlet(c, options, l)
	}
	return newPushOutlet(c, options, l, roster, settler(l))
}

// toEntry returns m in the form in which it is kept for later, on disk or in memory. It refers to m's memory.
func toEntry(m *spcore.Message) *journal.Outgoing {
	e := &journal.Outgoing{Header: m.Header, Data: m.Data, Key: m.Key, Ordered: m.Ordered, Folded: true, Dialect: m.Dialect}
	e.Claims = make([]journal.Claim, 0, len(m.Claims()))
	for _, c := range m.Claims() {
		e.Claims = append(e.Claims, journal.Claim(c))
	}
	return e
}

func fromEntry(e *journal.Outgoing) *spcore.Message {
	m := &spcore.Message{Header: e.Header, Data: e.Data, Key: e.Key, Ordered: e.Ordered, Dialect: e.Dialect}
	claims := make([]spcore.Claim, 0, len(e.Claims))
	for _, c := range e.Claims {
		claims = append(claims, spcore.Claim(c))
	}
	if !e.Folded {
		claims = append(claims, spcore.Claim{Key: e.Key}) // the release that wrote it let creates of one key pass each other
	}
	m.SetClaims(claims...)
	return m
}
