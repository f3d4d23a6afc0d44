package destination

import (
	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record/header"
)

// sentRecord is what a judge remembers of a record that is on its way.
type sentRecord struct {
	// row is the hash of the key that it claims, or 0. That may stand for several rows, which key tells apart.
	row     uint64
	key     header.Key
	deletes bool
	// waits is set if it moves a row with cascading children to another parent, or may delete such a parent.
	waits   bool
	settled bool
}

// sentRows knows the newest record of each row. It looks for that only when it is asked, which is after a failure.
type sentRows struct {
	// records begins with the oldest that is not settled, whose tag is first.
	records deque.Deque[sentRecord]
	first   uint64
	// newest has the tags by row, for the records before the tag indexed.
	newest  map[uint64]uint64
	indexed uint64
}

// add takes tags in rising order.
func (s *sentRows) add(tag uint64, r sentRecord) {
	if s.records.Len() == 0 {
		s.first = tag
	}
	for s.first+uint64(s.records.Len()) < tag { // those records were never sent
		s.records.PushBack(sentRecord{settled: true})
	}
	s.records.PushBack(r)
}

// get takes the tag of a record that is not settled.
func (s *sentRows) get(tag uint64) sentRecord { return s.records.At(int(tag - s.first)) }

func (s *sentRows) settle(tag uint64) {
	r := s.get(tag)
	r.settled = true
	s.records.Set(int(tag-s.first), r)
	for ; s.records.Len() > 0 && s.records.Front().settled; s.first++ {
		if row := s.records.PopFront().row; s.first < s.indexed && s.newest[row] == s.first {
			delete(s.newest, row)
		}
	}
}

// successor returns the newest record that claims the same row, unless that is this one.
func (s *sentRows) successor(tag uint64) (r sentRecord, ok bool) {
	if s.newest == nil {
		s.newest = make(map[uint64]uint64)
	}
	for s.indexed = max(s.indexed, s.first); s.indexed < s.first+uint64(s.records.Len()); s.indexed++ {
		s.newest[s.get(s.indexed).row] = s.indexed
	}
	row := s.get(tag).row
	return s.get(s.newest[row]), row != 0 && s.newest[row] > tag
}

// deleteWaitsAfter reports whether a later record is a delete that waits.
func (s *sentRows) deleteWaitsAfter(tag uint64) bool {
	i := s.records.RIndex(func(r sentRecord) bool { return r.waits && r.deletes && !r.settled })
	return i > int(tag-s.first)
}
