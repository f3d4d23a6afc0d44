package observe

import "sync"

// Ten looks a second do not fall into step with Conduit's acks, which come once a second.
const (
	looksPerSample = 10
	looksKept      = looksPerSample * samplesKept
)

// busyMeter remembers at which of the latest looks records were waiting for a worker.
type busyMeter struct {
	mu     sync.Mutex
	waited [looksKept]bool
	looks  int
}

func (m *busyMeter) add(waiting bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.waited[m.looks%looksKept] = waiting
	m.looks++
}

func (m *busyMeter) share() float64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	n := 0
	for _, waited := range m.waited {
		if waited {
			n++
		}
	}
	return float64(n) / float64(min(max(m.looks, looksPerSample), looksKept))
}
