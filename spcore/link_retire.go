package spcore

// retire winds the link down without loss. It gets no new work, and hangs up
// once the work that it has is done.
func (l *link) retire() {
	if !l.retiring {
		l.retiring = true
		l.leave()
		l.role.retire()
		l.finishIfRetired()
	}
}

// finishIfRetired ends the writing of a retiring link that waits for no confirmation.
func (l *link) finishIfRetired() {
	if !l.retiring {
		return
	}
	if _, inFlight := l.role.load(); inFlight == 0 || !l.confirms() {
		l.finish()
	}
}
