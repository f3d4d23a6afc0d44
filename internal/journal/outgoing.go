package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"
)

// A sender's entries have the top bit of their version set, which no source's entry has.
// The second version is used only where the first cannot hold the claims.
const outgoingV1, outgoingV2 = 0x81, 0x82

// The flags of an entry.
const (
	outgoingOrdered = 1 << iota
	// outgoingClaimsKey stands for one exclusive claim, on the entry's key.
	outgoingClaimsKey
	outgoingFolded
)

// The flags of a claim.
const (
	claimShared = 1 << iota
	claimWaits
)

// usualFieldsSize is about what a claim takes in an entry, and what the fields of fixed size do.
const usualFieldsSize = 16

var errShort = errors.New("it is cut short")

// Outgoing is an entry of a sender's journal: a message, and how to route it.
type Outgoing struct {
	Header, Data []byte
	Key          []byte
	Claims       []Claim
	Ordered      bool
	// Folded is not set in the entries of releases whose keys tell letter case apart. One row has other keys there.
	Folded bool
	// Dialect is the version of the message's own format.
	Dialect uint8
}

// Claim is a further key of a message, as in package spcore.
type Claim struct {
	Key    []byte
	Shared bool
	Waits  bool
}

// RowKey returns a hash of the record's own key, or 0 if it has none. With further claims, that key is the first of them.
func (o *Outgoing) RowKey() uint64 {
	key := o.Key
	if len(o.Claims) > 0 {
		key = o.Claims[0].Key
	}
	return HashRow(key)
}

// HashRow returns the RowKey of a record with this key.
func HashRow(key []byte) uint64 {
	if len(key) == 0 {
		return 0
	}
	return max(xxhash.Sum64(key), 1)
}

// Append adds the entry to b: the version, a flags byte, the dialect, the key and the header,
// each of these two behind its length, in the second version the claims, and the data.
func (o *Outgoing) Append(b []byte) []byte {
	version, flags := byte(outgoingV1), bit(o.Ordered)*outgoingOrdered|bit(o.Folded)*outgoingFolded
	if len(o.Claims) == 1 && !o.Claims[0].Shared && !o.Claims[0].Waits && bytes.Equal(o.Claims[0].Key, o.Key) {
		flags |= outgoingClaimsKey
	} else if len(o.Claims) > 0 {
		version = outgoingV2
	}
	b = slices.Grow(b, len(o.Key)+len(o.Header)+len(o.Data)+usualFieldsSize*(1+len(o.Claims)))
	b = appendField(appendField(append(b, version, flags, o.Dialect), o.Key), o.Header)
	if version == outgoingV2 {
		b = binary.AppendUvarint(b, uint64(len(o.Claims)))
		for _, c := range o.Claims {
			b = appendField(append(b, bit(c.Shared)*claimShared|bit(c.Waits)*claimWaits), c.Key)
		}
	}
	return append(b, o.Data...)
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}

// ParseOutgoing returns an entry that refers to b's memory.
func ParseOutgoing(b []byte) (o Outgoing, err error) {
	if len(b) < 3 {
		return o, errShort
	}
	version, flags := b[0], b[1]
	if version != outgoingV1 && version != outgoingV2 {
		return o, fmt.Errorf("it has version %#x and this release reads up to %#x; run the release that wrote it", version, outgoingV2)
	}
	o.Ordered, o.Folded, o.Dialect = flags&outgoingOrdered != 0, flags&outgoingFolded != 0, b[2]
	if o.Key, b, err = cutField(b[3:]); err == nil {
		o.Header, o.Data, err = cutField(b)
	}
	if flags&outgoingClaimsKey != 0 {
		o.Claims = []Claim{{Key: o.Key}}
	}
	if err == nil && version == outgoingV2 {
		o.Claims, o.Data, err = cutClaims(o.Data)
	}
	return o, err
}

func cutClaims(b []byte) (claims []Claim, rest []byte, err error) {
	count, n := binary.Uvarint(b)
	if n <= 0 {
		return nil, nil, errShort
	}
	claims = make([]Claim, 0, min(count, uint64(len(b))))
	for rest = b[n:]; count > 0 && err == nil; count-- {
		if len(rest) == 0 {
			return nil, nil, errShort
		}
		c := Claim{Shared: rest[0]&claimShared != 0, Waits: rest[0]&claimWaits != 0}
		c.Key, rest, err = cutField(rest[1:])
		claims = append(claims, c)
	}
	return claims, rest, err
}

func appendField(b, field []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}

// cutField returns nil for an empty field.
func cutField(b []byte) (field, rest []byte, err error) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil, errShort
	}
	if size > 0 {
		field = b[n:][:size:size]
	}
	return field, b[n:][size:], nil
}
