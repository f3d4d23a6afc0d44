package claim

// Queue holds messages, and knows for each whether an earlier one in it conflicts with it.
// Adding the newest and removing one that is not blocked take constant time for each claim,
// however many messages share its key. Its zero value is empty.
type Queue[E any] struct {
	// Changed, if set, is called when a message in the queue becomes blocked, or ceases to be.
	Changed func(E)

	every line[E]
	lines Table[line[E]]
}

// Entry is a message's place in a [Queue].
type Entry[E any] struct {
	value   E
	order   uint64
	blocked int // how many of claims are not clear
	claims  []link[E]
	inline  [2]link[E]
}

// Blocked reports whether an earlier message in the queue conflicts with this one.
func (e *Entry[E]) Blocked() bool { return e.blocked > 0 }

// line lists the claims on one key, oldest first.
type line[E any] struct {
	key         uint64
	first, last *link[E]
	// near is where the last claim went that was not the newest. Such messages come back
	// in a row, so the search for the next one's place begins there.
	near   *link[E]
	length int
}

// link is one claim in its line.
type link[E any] struct {
	entry      *Entry[E]
	line       *line[E]
	prev, next *link[E]
	shared     bool
	// clear is set if no claim before it conflicts with it.
	clear bool
}

// isClearBehind reports whether a claim would be clear directly behind prev, which may be nil.
func isClearBehind[E any](prev *link[E], shared bool) bool {
	return prev == nil || shared && prev.shared && prev.clear
}

func (q *Queue[E]) line(key uint64) *line[E] {
	if key == EveryKey {
		return &q.every
	}
	return q.lines.Get(key)
}

// Len returns the number of messages that claim key.
func (q *Queue[E]) Len(key uint64) int {
	if l := q.line(key); l != nil {
		return l.length
	}
	return 0
}

// Blocks reports whether a message in the queue conflicts with s.
func (q *Queue[E]) Blocks(s Set) bool {
	for i := range s.Len() {
		c := s.At(i)
		if l := q.line(c.Key); l != nil && !isClearBehind(l.last, c.Shared) {
			return true
		}
	}
	return false
}

// Add puts a message in its place by order. It does not call Changed for that message.
func (q *Queue[E]) Add(e *Entry[E], value E, order uint64, s Set) {
	*e = Entry[E]{value: value, order: order}
	if n := s.Len(); n <= len(e.inline) {
		e.claims = e.inline[:n]
	} else {
		e.claims = make([]link[E], n)
	}
	for i := range e.claims {
		c, k := s.At(i), &e.claims[i]
		l := q.line(c.Key)
		if l == nil {
			l = &line[E]{key: c.Key}
			q.lines.Add(c.Key, l)
		}
		*k = link[E]{entry: e, line: l, shared: c.Shared}
		l.insert(k)
		k.clear = isClearBehind(k.prev, k.shared)
		if !k.clear {
			e.blocked++
		}
		q.update(k.next)
	}
}

func (l *line[E]) insert(k *link[E]) {
	prev, order := l.last, k.entry.order
	if prev != nil && prev.entry.order > order {
		prev, l.near = l.near, k
		if prev == nil || l.first.entry.order > order {
			prev = l.first
		}
		for prev.next != nil && prev.next.entry.order < order {
			prev = prev.next
		}
		for prev != nil && prev.entry.order > order {
			prev = prev.prev
		}
	}
	k.prev = prev
	if prev == nil {
		k.next, l.first = l.first, k
	} else {
		k.next, prev.next = prev.next, k
	}
	if k.next == nil {
		l.last = k
	} else {
		k.next.prev = k
	}
	l.length++
}

// Remove takes a message out.
func (q *Queue[E]) Remove(e *Entry[E]) {
	for i := range e.claims {
		k := &e.claims[i]
		l := k.line
		if k.prev == nil {
			l.first = k.next
		} else {
			k.prev.next = k.next
		}
		if k.next == nil {
			l.last = k.prev
		} else {
			k.next.prev = k.prev
		}
		if l.near == k {
			l.near = k.next
		}
		l.length--
		if l.length == 0 && l != &q.every {
			q.lines.Delete(l.key)
		}
		q.update(k.next)
	}
	*e = Entry[E]{}
}

// update corrects the claims from k on, after a change before k.
func (q *Queue[E]) update(k *link[E]) {
	for ; k != nil && k.clear != isClearBehind(k.prev, k.shared); k = k.next {
		e, wasBlocked := k.entry, k.entry.Blocked()
		k.clear = !k.clear
		if k.clear {
			e.blocked--
		} else {
			e.blocked++
		}
		if e.Blocked() != wasBlocked && q.Changed != nil {
			q.Changed(e.value)
		}
	}
}

// Recheck calls Changed for each message that conflicts with c and is not blocked.
func (q *Queue[E]) Recheck(c Claim) {
	l := q.line(c.Key)
	if l == nil {
		return
	}
	for k := l.first; k != nil && k.clear && (!c.Shared || !k.shared); k = k.next {
		if !k.entry.Blocked() {
			q.Changed(k.entry.value)
		}
	}
}
