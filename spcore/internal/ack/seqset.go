package ack

import "slices"

// SeqSet is a set of sequence numbers, from 1, that mostly come in order.
type SeqSet struct {
	last  uint64
	holes []uint64 // the numbers below last that are missing, ascending
}

// add reports whether seq is new.
func (s *SeqSet) add(seq uint64) bool {
	if seq > s.last {
		for s.last++; s.last < seq; s.last++ {
			s.holes = append(s.holes, s.last)
		}
		return true
	}
	i, missing := slices.BinarySearch(s.holes, seq)
	if missing {
		s.holes = deleteAt(s.holes, i)
	}
	return missing
}

// AddRecent adds seq to a set that may never be complete, and so remembers only the
// latest limit numbers that are missing. It reports whether seq is new, and by how
// much the highest number has risen.
func (s *SeqSet) AddRecent(seq uint64, limit int) (isNew bool, risen uint64) {
	risen = max(seq, s.last) - s.last
	s.last = max(s.last, seq-min(seq, uint64(limit)))
	isNew = s.add(seq)
	s.holes = s.holes[max(len(s.holes)-limit, 0):]
	return isNew, risen
}

func (s *SeqSet) has(seq uint64) bool {
	if seq > s.last {
		return false
	}
	_, missing := slices.BinarySearch(s.holes, seq)
	return !missing
}

// catchUp adds all numbers up to seq that are in ahead, which holds all of s.
func (s *SeqSet) catchUp(ahead *SeqSet, seq uint64) {
	later, _ := slices.BinarySearch(s.holes, seq+1)
	earlier, _ := slices.BinarySearch(ahead.holes, seq+1)
	s.last, s.holes = max(s.last, seq), slices.Replace(s.holes, 0, later, ahead.holes[:earlier]...)
}

// through returns the end of the unbroken row from 1.
func (s *SeqSet) through() uint64 {
	if len(s.holes) > 0 {
		return s.holes[0] - 1
	}
	return s.last
}

func (s *SeqSet) len() uint64 { return s.last - uint64(len(s.holes)) }

// deleteAt removes s[i], and moves whichever side of it is shorter.
func deleteAt[T any](s []T, i int) []T {
	if i >= len(s)/2 {
		return slices.Delete(s, i, i+1)
	}
	copy(s[1:], s[:i])
	clear(s[:1])
	return s[1:]
}
