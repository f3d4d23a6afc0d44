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

// usualClaims is how many claims of a record are converted without an allocation.
const usualClaims = 8

// appendEntry appends m in the form in which it is kept for later, on disk or in memory.
func appendEntry(b []byte, m *spcore.Message) []byte {
	claims := make([]journal.Claim, 0, usualClaims)
	for _, c := range m.Claims() {
		claims = append(claims, journal.Claim(c))
	}
	e := journal.Outgoing{Header: m.Header, Data: m.Data, Key: m.Key, Claims: claims, Ordered: m.Ordered, Folded: true, Dialect: m.Dialect}
	return e.Append(b)
}

// setFromEntry makes m the message in e, to whose memory it then refers. It reuses that of m's claims.
func setFromEntry(m *spcore.Message, e *journal.Outgoing) {
	claims := m.Claims()[:0]
	*m = spcore.Message{Header: e.Header, Data: e.Data, Key: e.Key, Ordered: e.Ordered, Dialect: e.Dialect}
	for _, c := range e.Claims {
		claims = append(claims, spcore.Claim(c))
	}
	if !e.Folded {
		claims = append(claims, spcore.Claim{Key: e.Key}) // the release that wrote it let creates of one key pass each other
	}
	m.SetClaims(claims...)
}
