package observe

import (
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// Outcomes counts what has become of records. It is safe for concurrent use.
type Outcomes struct {
	waits prometheus.Histogram
	nacks *prometheus.CounterVec
}

// The causes of nacks.
const (
	causeRejected = "rejected"
	causeTooLarge = "too_large"
	causeTimeout  = "timeout"
	causeStopped  = "stopped"
	causeOther    = "other"
)

// NewOutcomes returns counts of zero.
func NewOutcomes() *Outcomes {
	o := &Outcomes{
		waits: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "sp_confirmation_seconds", Help: "Time from taking a record to its confirmation.",
			// Conduit's acks take a second or two, so the buckets are closest there.
			Buckets: []float64{.001, .005, .025, .1, .25, .5, 1, 1.5, 2, 3, 5, 10, 30, 60, 300},
		}),
		nacks: prometheus.NewCounterVec(prometheus.CounterOpts{Name: "sp_nacks_total", Help: "Records given up."}, []string{"cause"}),
	}
	// A series that began at 1 would hide the first nack from rate().
	for _, cause := range []string{causeRejected, causeTooLarge, causeTimeout, causeStopped, causeOther} {
		o.nacks.WithLabelValues(cause)
	}
	return o
}

// Add counts a record that was confirmed after waited or, with an error, given up.
func (o *Outcomes) Add(waited time.Duration, err error) {
	if err == nil {
		o.waits.Observe(waited.Seconds())
	} else {
		o.nacks.WithLabelValues(cause(err)).Inc()
	}
}

func cause(err error) string {
	switch {
	case errors.As(err, new(*spcore.RejectedError)):
		return causeRejected
	case errors.Is(err, spcore.ErrTooLarge):
		return causeTooLarge
	case errors.Is(err, spcore.ErrTimeout):
		return causeTimeout
	case errors.Is(err, plugin.ErrStopped):
		return causeStopped
	}
	return causeOther
}
