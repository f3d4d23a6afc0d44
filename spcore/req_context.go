package spcore

import "context"

// ReqContext has one request open at a time on a shared [ReqSocket].
type ReqContext struct {
	socket *ReqSocket
	open   *call
	closed bool
}

// Send waits until a worker is ready, and sends a request in place of the
// context's last one. The caller may reuse data afterwards.
func (c *ReqContext) Send(data []byte) error { return c.SendContext(background, data) }

// SendContext is Send with a context.
func (c *ReqContext) SendContext(ctx context.Context, data []byte) error {
	s := c.socket
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.closed {
		return ErrClosed
	}
	s.abandon(c.open, ErrCanceled)
	c.open = nil
	next := new(call)
	if err := s.send(ctx, &request{parcel: parcel{body: data}, call: next}); err != nil {
		return err
	}
	// Others may have used the context while the send waited.
	if s.abandon(c.open, ErrCanceled); c.closed {
		s.abandon(next, ErrClosed)
		return ErrClosed
	}
	c.open = next
	return nil
}

// Recv waits for the reply, which the caller owns. The wait ends with
// [ErrCanceled] when a new request starts. With no request open it returns [ErrState].
func (c *ReqContext) Recv() ([]byte, error) { return c.RecvContext(background) }

// RecvContext is Recv with a context, whose end leaves the request open.
func (c *ReqContext) RecvContext(ctx context.Context) ([]byte, error) {
	s := c.socket
	s.mu.Lock()
	defer s.mu.Unlock()
	open := c.open
	switch {
	case c.closed || s.closed:
		return nil, ErrClosed
	case open == nil || open.awaited:
		return nil, ErrState
	}
	if err := s.callers.await(ctx, open); err != nil {
		return nil, err
	}
	if c.open == open {
		c.open = nil
	}
	return open.reply, open.err
}

// Close abandons the context's request. Later calls return [ErrClosed].
func (c *ReqContext) Close() error {
	c.socket.mu.Lock()
	defer c.socket.mu.Unlock()
	c.closed = true
	c.socket.abandon(c.open, ErrClosed)
	return nil
}

// call is a request whose outcome one goroutine collects.
type call struct {
	request       *request
	reply         []byte
	err           error
	done, awaited bool
}

// callers holds the goroutines that wait for a reply. As in an inbox, one of
// them does the reading for all, which saves a hand-over between threads.
type callers struct {
	inbox   inbox[*reqLink] // only for its polling
	waiting map[*call]*waitList
	spare   []*waitList
	polling *call
	// reading is set while replies from a polled link are handled. If a caller has
	// the poller, it is the one who handles them.
	reading bool
}

// await returns nil once c is done. It may release the mutex.
func (cs *callers) await(ctx context.Context, c *call) error {
	in, s, p := &cs.inbox, cs.inbox.socket, patience{ctx: ctx}
	c.awaited = true
	defer func() { c.awaited = false; cs.passOn() }()
	for spun := false; !c.done; {
		if err := p.exhausted(); err != nil {
			return err
		}
		switch {
		case cs.poll(c, &p):
		case s.poller == nil && s.opts.BusyPoll > 0 && !spun:
			spun = true
			in.spin(s, &p)
		default:
			cs.sleep(c, &p)
		}
	}
	return nil
}

// poll runs the poller once on behalf of c, unless someone else has it.
func (cs *callers) poll(c *call, p *patience) bool {
	if poller := cs.inbox.socket.poller; poller == nil || cs.polling != nil || !poller.Borrow() {
		return false
	}
	cs.polling = c
	cs.inbox.poll(cs.inbox.socket, cs.inbox.socket.poller, p)
	cs.polling = nil
	return true
}

func (cs *callers) sleep(c *call, p *patience) {
	var own *waitList
	if last := len(cs.spare) - 1; last >= 0 {
		own, cs.spare = cs.spare[last], cs.spare[:last]
	} else {
		own = new(waitList)
	}
	cs.waiting[c] = own
	own.wait(&cs.inbox.socket.mu, p)
	delete(cs.waiting, c)
	if len(cs.spare) < maxSpareWaiters {
		cs.spare = append(cs.spare, own)
	}
}

func (cs *callers) complete(c *call, reply []byte, err error) {
	if c.done, c.err = true, err; err == nil {
		c.reply = copyOf(reply)
	}
	if own := cs.waiting[c]; own != nil {
		own.wakeOne()
	} else {
		cs.interrupt(c)
	}
}

// interrupt wakes the goroutine of c if it may be polling or spinning.
func (cs *callers) interrupt(c *call) {
	if cs.polling == nil || cs.polling == c && !cs.reading {
		cs.inbox.wakeOne()
	}
}

// passOn wakes a caller to take the poller, if nobody has it.
func (cs *callers) passOn() {
	if cs.polling != nil || cs.inbox.socket.poller == nil {
		return
	}
	for _, own := range cs.waiting {
		own.wakeOne()
		return
	}
}
