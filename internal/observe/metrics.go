package observe

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/version"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// collector reads the connector's state when it is scraped, so the path of a
// message pays nothing for it.
type collector struct {
	subject  Subject
	protocol string
	peers    peerTotals
}

func metricsHandler(connectorID, protocol string, subject Subject) http.Handler {
	registry := prometheus.NewRegistry()
	labelled := prometheus.WrapRegistererWith(prometheus.Labels{"connector": connectorID}, registry)
	labelled.MustRegister(&collector{subject: subject, protocol: protocol}, subject.Outcomes.waits)
	if subject.Side == Destination {
		labelled.MustRegister(subject.Outcomes.nacks)
	}
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// Describe describes nothing, since the series depend on the state.
func (*collector) Describe(chan<- *prometheus.Desc) {}

func (c *collector) Collect(metrics chan<- prometheus.Metric) {
	state, peers := c.peers.update(c.subject.State)
	out := series{out: metrics}
	out.with(prometheus.Labels{"side": string(c.subject.Side), "protocol": c.protocol, "version": version.Version}).
		gauge("info", "What the connector is. Always 1.", 1)
	out.connector(&state)
	out.links(&state, false, state.Socket.Plain)
	out.links(&state, true, state.Socket.Acknowledged)
	if c.subject.Side == Destination {
		out.with(prometheus.Labels{"link": "none"}).inFlight(max(state.Backlog-state.InFlight(), 0))
		out.counter("obsolete_total", "Failed records passed over, because a later change of their row replaces them.", state.Obsolete)
	}
	for name, sum := range peers {
		out.with(prometheus.Labels{"peer": name}).peer(sum)
	}
}

// series writes metrics that share their labels.
type series struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

func (s series) with(labels prometheus.Labels) series { return series{s.out, labels} }

func (s series) gauge(name, help string, value float64) {
	s.out <- prometheus.MustNewConstMetric(prometheus.NewDesc("sp_"+name, help, nil, s.labels), prometheus.GaugeValue, value)
}

func (s series) counter(name, help string, value uint64) {
	s.out <- prometheus.MustNewConstMetric(prometheus.NewDesc("sp_"+name, help, nil, s.labels), prometheus.CounterValue, float64(value))
}

func (s series) connector(state *State) {
	var blocked float64
	if state.Blocked != "" {
		blocked = 1
	}
	s.gauge("backlog_messages", "Records taken and not finished.", float64(state.Backlog))
	s.gauge("oldest_seconds", "Age of the oldest record of the backlog.", state.Oldest.Seconds())
	s.gauge("blocked", "1 while something holds the records up. The status says what.", blocked)
	if state.Busy != nil {
		s.gauge("busy", "Share of the last ten seconds in which records waited for a worker.", *state.Busy)
	}
	if j := state.Journal; j != nil {
		s.gauge("journal_bytes", "Size of the journal.", float64(j.Bytes))
		s.gauge("journal_max_bytes", "Size at which the journal takes no more.", float64(j.MaxBytes))
		s.gauge("journal_messages", "Unfinished records in the journal.", float64(j.Entries))
		s.gauge("journal_oldest_seconds", "Age of the oldest of them.", j.Oldest.Seconds())
		s.gauge("journal_refused_messages", "Records that lie refused beside the journal.", float64(state.Refused))
	}
}

func (s series) links(state *State, acknowledged bool, counts spcore.Counts) {
	var peers, window, inFlight int
	for _, p := range state.Socket.Peers {
		if p.Acknowledged == acknowledged {
			peers, window, inFlight = peers+1, window+p.Window, inFlight+p.InFlight
		}
	}
	s = s.with(prometheus.Labels{"link": linkKind(acknowledged)})
	s.gauge("peers", "Links that are up.", float64(peers))
	s.gauge("window_messages", "Messages that may be unconfirmed.", float64(window))
	s.inFlight(inFlight)
	s.counter("messages_sent_total", "Messages given to a link.", counts.Sent)
	s.counter("messages_received_total", "Messages that came from a link.", counts.Received)
	s.counter("messages_acked_total", "Messages confirmed.", counts.Acked)
	s.counter("messages_redelivered_total", "Messages marked as possible duplicates.", counts.Redelivered)
	s.counter("messages_refused_total", "Messages handed back or dropped.", counts.Refused)
	s.counter("messages_failed_total", "Messages that a worker reported as failed.", counts.Nacked)
}

func (s series) inFlight(n int) {
	s.gauge("in_flight_messages", "Messages that are unconfirmed.", float64(n))
}

func (s series) peer(sum peerSum) {
	s.gauge("peer_in_flight_messages", "Messages that are unconfirmed on the peer's links.", float64(sum.inFlight))
	s.gauge("peer_oldest_seconds", "Age of the oldest of them.", sum.oldest.Seconds())
	s.counter("peer_messages_acked_total", "Messages confirmed on the peer's links.", sum.acked)
}
