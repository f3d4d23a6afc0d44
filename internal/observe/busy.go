package observe

import "sync"

// Conduit's acks come in a burst once a second, so it takes several checks a second to see what lies between them.
const (
	checksPerSample = 10
	checksKept      = checksPerSample * samplesKept
)

// busyMeter remembers at which of the latest checks records were waiting for a worker.
type busyMeter struct {
	mu     sync.Mutex
	waited [checksKept]bool
	checks int
}

func (m *busyMeter) add(waiting bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.waited[m.checks%checksKept] = waiting
	m.checks++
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
	return float64(n) / float64(min(max(m.checks, checksPerSample), checksKept))
}
