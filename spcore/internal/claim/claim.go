// Package claim says which messages must keep their order.
//
// A message claims keys, each shared or exclusive. Two messages conflict if they claim
// one key and either claim is exclusive. Only messages that conflict keep their order.
package claim

import (
	"cmp"
	"slices"
)

// Max is the most claims that one message makes. One with more claims [EveryKey] instead.
const Max = 64

// EveryKey is the key that stands for all others. Each message that has claims shares
// it, so an exclusive claim on it conflicts with all of them.
const EveryKey = 0

// Claim is a claim on a key, of which it has the hash.
type Claim struct {
	Key    uint64
	Shared bool
	// Waits keeps the message from following the ones that it conflicts with by this claim. Only its sender knows of it.
	Waits bool
}

// Set is the claims of one message. It is immutable, and its zero value has none.
type Set struct {
	// Key is that of the first claim, or 0 if there is none.
	Key uint64
	// rest is nil for a single exclusive claim, which keeps the usual set small and free of allocation.
	rest *rest
}

type rest struct {
	shared, waits bool // of the first claim
	all           bool
	more          []Claim
}

var oneShared, everything = &rest{shared: true}, &rest{all: true}

// One returns the set with one claim, or the empty one if its key is 0.
func One(c Claim) Set {
	switch {
	case c.Key != 0 && c.Waits:
		return Set{c.Key, &rest{shared: c.Shared, waits: true}}
	case c.Key != 0 && c.Shared:
		return Set{c.Key, oneShared}
	}
	return Set{Key: c.Key}
}

// All returns the set that conflicts with every set but the empty one. Its Key is key, unless that is 0.
func All(key uint64) Set { return Set{max(key, 1), everything} }

// Of returns the set of these claims, none of whose keys may be 0. It changes and does not keep
// the slice. A key that is claimed twice is exclusive if either claim is, and waits if either does.
func Of(claims []Claim) Set {
	if len(claims) == 0 {
		return Set{}
	}
	first, others := claims[0], claims[1:]
	slices.SortFunc(others, func(a, b Claim) int { return cmp.Compare(a.Key, b.Key) })
	more := others[:0]
	for _, c := range others {
		switch last := len(more) - 1; {
		case c.Key == first.Key:
			first.merge(c)
		case last >= 0 && c.Key == more[last].Key:
			more[last].merge(c)
		default:
			more = append(more, c)
		}
	}
	switch {
	case len(more) == 0:
		return One(first)
	case len(more) >= Max:
		return All(first.Key)
	}
	return Set{first.Key, &rest{shared: first.Shared, waits: first.Waits, more: slices.Clone(more)}}
}

func (c *Claim) merge(other Claim) {
	c.Shared, c.Waits = c.Shared && other.Shared, c.Waits || other.Waits
}

// Shared reports whether the first claim is shared.
func (s Set) Shared() bool { return s.rest != nil && s.rest.shared }

// IsAll reports whether s is a result of [All].
func (s Set) IsAll() bool { return s.rest != nil && s.rest.all }

// More returns the claims after the first. The caller must not change them.
func (s Set) More() []Claim {
	if s.rest == nil {
		return nil
	}
	return s.rest.more
}

// HasExclusive reports whether any claim is exclusive.
func (s Set) HasExclusive() bool {
	return s.Key != 0 && (!s.Shared() || slices.ContainsFunc(s.More(), func(c Claim) bool { return !c.Shared }))
}

// Len returns the number of claims, that on [EveryKey] included.
func (s Set) Len() int {
	if s.Key == 0 {
		return 0
	}
	return 2 + len(s.More())
}

// At returns claim i of Len. The first is that on [EveryKey].
func (s Set) At(i int) Claim {
	switch i {
	case 0:
		return Claim{Key: EveryKey, Shared: !s.IsAll()}
	case 1:
		return Claim{s.Key, s.Shared(), s.rest != nil && s.rest.waits}
	}
	return s.rest.more[i-2]
}

// Union is the claims of several messages. It maps each key to whether all its claims are shared.
type Union map[uint64]bool

// Add adds the claims of s.
func (u Union) Add(s Set) {
	for i := range s.Len() {
		c := s.At(i)
		shared, ok := u[c.Key]
		u[c.Key] = c.Shared && (shared || !ok)
	}
}

// Conflicts reports whether s conflicts with one of the messages.
func (u Union) Conflicts(s Set) bool {
	for i := range s.Len() {
		c := s.At(i)
		if shared, ok := u[c.Key]; ok && (!shared || !c.Shared) {
			return true
		}
	}
	return false
}

// Follows is Conflicts that also adds s if it does. Called for later and later messages,
// it picks those that must come after the first ones, directly or through others.
func (u Union) Follows(s Set) bool {
	follows := u.Conflicts(s)
	if follows {
		u.Add(s)
	}
	return follows
}
