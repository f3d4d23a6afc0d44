package destination

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/ledger"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const (
	// A key is hot if it has at least minHotRecords, and minHotShare, of the records that are not settled.
	minHotRecords = 8
	minHotShare   = 0.05
	maxHotKeys    = 5
	// maxKeyText bounds what is kept and shown of a key, and of its collection.
	maxKeyText = 128
)

// keyCounter is an outlet that counts the unsettled records of each key. It thus
// keeps no more than maxInFlight keys, and the text of only those that could be hot.
type keyCounter struct {
	outlet
	// grouped is set if a message's key is the value of routing.key.
	grouped bool

	mu     sync.Mutex
	reader record.KeyReader
	keys   map[uint64]keyCount // by hash
	byTag  map[uint64]uint64   // the hash of each record's key, or 0
}

type keyCount struct {
	records int
	text    *observe.HotKey
}

// countKeys returns out itself if nobody could see the counts, or if keys hold no record up.
func countKeys(c *config, out outlet, l *ledger.Ledger) outlet {
	if c.StatusURL == "" || !c.spreads() || c.routing == spcore.RouteRoundRobin || c.socket.Collects() && c.routing != spcore.RouteByKey {
		return out
	}
	k := &keyCounter{outlet: out, grouped: c.RoutingKey != "", keys: make(map[uint64]keyCount), byTag: make(map[uint64]uint64)}
	l.Watch(k.settled)
	return k
}

func (k *keyCounter) send(ctx context.Context, m *spcore.Message) error {
	hash := journal.HashRow(m.Key)
	k.mu.Lock()
	count := k.keys[hash]
	count.records++
	if count.records == minHotRecords && count.text == nil && hash != 0 {
		count.text = k.describe(m)
	}
	k.keys[hash], k.byTag[m.Tag] = count, hash
	k.mu.Unlock()
	return k.outlet.send(ctx, m)
}

func (k *keyCounter) settled(tag uint64, _ time.Duration, _ error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	hash, sent := k.byTag[tag]
	if !sent {
		return
	}
	delete(k.byTag, tag)
	count := k.keys[hash]
	if count.records--; count.records == 0 {
		delete(k.keys, hash)
	} else {
		k.keys[hash] = count
	}
}

// describe prefers the record's own key, since the one that is routed by has lost its letter case, and may be Avro.
func (k *keyCounter) describe(m *spcore.Message) *observe.HotKey {
	key, collection := m.Key, ""
	if !k.grouped {
		if own, in, ok := k.reader.Read(m.Header); ok {
			key, collection = own, in
		} else if i := bytes.LastIndexByte(key, 0); i >= 0 {
			key, collection = bytes.TrimSpace(key[:i]), string(key[i+1:])
		}
	}
	short := func(text string) string { return strings.Clone(spcore.Printable(text[:min(len(text), maxKeyText)])) }
	return &observe.HotKey{Key: short(string(key)), Collection: short(collection)}
}

func (k *keyCounter) hotKeys() (hot []observe.HotKey) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, count := range k.keys {
		if share := float64(count.records) / float64(len(k.byTag)); count.text != nil && count.records >= minHotRecords && share >= minHotShare {
			hot = append(hot, observe.HotKey{Key: count.text.Key, Collection: count.text.Collection, Share: share})
		}
	}
	slices.SortFunc(hot, func(a, b observe.HotKey) int { return cmp.Or(cmp.Compare(b.Share, a.Share), cmp.Compare(a.Key, b.Key)) })
	return hot[:min(len(hot), maxHotKeys)]
}

func (k *keyCounter) state() observe.State {
	state := k.outlet.state()
	state.HotKeys = k.hotKeys
	return state
}
