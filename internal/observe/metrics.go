package observe

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// kindStats sums up the links of one kind.
type kindStats struct {
	spcore.Counts
	peers, window, inFlight int
}

type metric struct {
	desc  *prometheus.Desc
	kind  prometheus.ValueType
	value func(kindStats) uint64
}

// collector reads the socket's counters when it is scraped, so the message path
// pays nothing for it. Peers come and go, and are therefore not a label.
type collector struct {
	state   func() State
	metrics []metric
}

func metricsHandler(connectorID string, state func() State) http.Handler {
	c := &collector{state: state}
	add := func(kind prometheus.ValueType, name, help string, value func(kindStats) uint64) {
		desc := prometheus.NewDesc("sp_"+name, help, []string{"link"}, prometheus.Labels{"connector": connectorID})
		c.metrics = append(c.metrics, metric{desc, kind, value})
	}
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
	add(gauge, "peers", "Links that are up.", func(s kindStats) uint64 { return uint64(s.peers) })
	add(gauge, "window_messages", "Messages that may be unconfirmed.", func(s kindStats) uint64 { return uint64(s.window) })
	add(gauge, "in_flight_messages", "Messages that are unconfirmed.", func(s kindStats) uint64 { return uint64(s.inFlight) })
	add(counter, "messages_sent_total", "Messages given to a link.", func(s kindStats) uint64 { return s.Sent })
	add(counter, "messages_received_total", "Messages that came from a link.", func(s kindStats) uint64 { return s.Received })
	add(counter, "messages_acked_total", "Messages confirmed.", func(s kindStats) uint64 { return s.Acked })
	add(counter, "messages_redelivered_total", "Messages marked as possible duplicates.", func(s kindStats) uint64 { return s.Redelivered })
	add(counter, "messages_refused_total", "Messages handed back or dropped.", func(s kindStats) uint64 { return s.Refused })

	registry := prometheus.NewRegistry()
	registry.MustRegister(c)
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	for _, m := range c.metrics {
		out <- m.desc
	}
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	stats := c.state()
	kinds := map[bool]*kindStats{false: {Counts: stats.Plain}, true: {Counts: stats.Acknowledged}}
	for _, p := range stats.Peers {
		k := kinds[p.Acknowledged]
		k.peers++
		k.window += p.Window
		k.inFlight += p.InFlight
	}
	for acknowledged, k := range kinds {
		for _, m := range c.metrics {
			out <- prometheus.MustNewConstMetric(m.desc, m.kind, float64(m.value(*k)), linkKind(acknowledged))
		}
	}
}
