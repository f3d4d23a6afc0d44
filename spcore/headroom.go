package spcore

import "time"

const (
	headroomSize = 16 << 20
	// Headroom is kept while Recv hands out headroomStep bytes per headroomPace,
	// and for headroomKeep after that.
	headroomStep = 4 << 20
	headroomPace = 50 * time.Millisecond
	headroomKeep = time.Second
)

// headroom spaces out garbage collections while Recv allocates fast.
//
// Go collects whenever the heap has doubled, from a floor of 4 MiB. A small
// program that receives a gigabyte a second therefore collects 400 times a
// second, returning pages to the kernel and faulting them back in, and that
// halves its rate. Holding a block that nothing reads raises the floor without
// touching the program's GC settings. In a large heap it makes no difference.
type headroom struct {
	handed int
	since  time.Time
	block  []byte
	expiry *time.Timer
}

// allocated notes that Recv is handing out size bytes.
func (h *headroom) allocated(s *socket, size int) {
	if h.handed += size; h.handed >= headroomStep {
		h.renew(s)
	}
}

func (h *headroom) renew(s *socket) {
	fast := time.Since(h.since) < headroomPace
	h.handed, h.since = 0, time.Now()
	switch {
	case !fast:
	case h.block != nil:
		h.expiry.Reset(headroomKeep)
	default:
		h.block = make([]byte, headroomSize)
		h.expiry = time.AfterFunc(headroomKeep, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			h.drop()
		})
	}
}

func (h *headroom) drop() {
	if h.block != nil {
		h.block = nil
		h.expiry.Stop()
	}
}
