package destination

import (
	"cmp"
	"context"
	"errors"
	"math"
	"strings"
	"time"

	sdk "github.com/conduitio/conduit-connector-sdk"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/constraint"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/constraint/postgres"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// config holds the destination's settings. The field comments are the user's reference.
type config struct {
	sdk.UnimplementedDestinationConfig
	sdk.DestinationWithRateLimit
	sdk.DestinationWithRecordFormat
	sdk.DestinationWithBatch
	settings.Common

	// SP addresses, such as `tcp://127.0.0.1:5555` or `ipc:///run/work.sock`,
	// separated by commas, spaces or lines. `dns+tcp://workers:5555` dials every
	// address of a name. Required, except with `protocol: nack`.
	URLs string `json:"urls"`
	// `dial` connects to the addresses, and `listen` waits there for workers.
	Mode string `json:"mode" default:"dial"`
	// `push` gives each record to one worker, and `pub` to all subscribers. `req`
	// gives it to one worker as a request, whose reply acks it. `surveyor` gives it
	// to all respondents, and acks it when enough have replied. `nack` is for a worker's
	// dead-letter queue, and hands each failed record back to its sender.
	Protocol string `json:"protocol" default:"push"`
	// What a message holds: `payload` is the record's `after`, with structured
	// data as JSON; `record` is the whole record in `sdk.record.format`. On an
	// acknowledged link, `payload` also carries the rest of the record.
	Format string `json:"format" default:"payload"`
	// The largest message to send. A larger record is nacked.
	MaxMessageSize string `json:"maxMessageSize" default:"16MiB"`
	// How many records, up to 8192, may wait in the socket while no worker is ready.
	SendQueueSize int `json:"sendQueueSize" default:"0"`
	// How long a record may wait for a worker before it is nacked. With
	// `protocol: pub`, also how long it waits for a slow subscriber, which is then
	// disconnected. 0 waits for ever.
	SendTimeout time.Duration `json:"sendTimeout" default:"0"`
	// Hold the first record until this many workers or subscribers are connected.
	MinPeers int `json:"minPeers" default:"1"`

	// With `auto` and `key`, a record follows the unfinished records of its collection and
	// key to their worker. Plain peers get records round robin with `auto`, and by a hash with
	// `key`. `roundRobin` keeps no order.
	Routing string `json:"routing" default:"auto"`
	// A Go template over the record whose value ties records together, such as
	// `{{ (or .Payload.After .Payload.Before).customer_id }}`. It implies `routing: key`.
	RoutingKey string `json:"routing.key"`
	// The target's Postgres URL. Its unique indexes and foreign keys are read from
	// there, and records keep the order that those call for.
	RoutingCatalog string `json:"routing.catalog"`
	// The same as text, for any target, one on a line or between semicolons:
	// `users: unique (email); lines: foreign key (order_id) references orders (id)`.
	RoutingConstraints string `json:"routing.constraints"`
	// How long the keys of a lost worker wait for word that it has stopped writing.
	RoutingGrace time.Duration `json:"routing.grace" default:"15s"`
	// How often a record may fail through its own fault, while others succeed, before it is nacked. 0 is no limit.
	MaxDeliveries int `json:"maxDeliveries" default:"3"`
	// How long a record may fail in what looks like an outage before it is nacked all the same. 0 is for ever.
	OutageTimeout time.Duration `json:"outageTimeout" default:"15m"`
	// How long a worker may have records and confirm none before it is dropped. 0 is no limit.
	AckTimeout time.Duration `json:"ackTimeout" default:"0"`

	// With `protocol: pub`, a Go template over the record for what goes before
	// each payload, such as `{{ index .Metadata "opencdc.collection" }}`.
	Topic string `json:"topic"`
	// With `protocol: pub`, what goes between the topic and the payload, such as
	// `space`, `|` or `\0`. In both settings `\xNN` is any byte.
	TopicDelimiter string `json:"topic.delimiter"`
	// A directory, for this connector alone, in which records are kept until a
	// worker confirms them. They are acked as soon as they are there. Empty turns
	// the journal off.
	JournalDir string `json:"journal.dir"`
	// The journal size at which the pipeline waits. Refused records may take as much again.
	JournalMaxSize string `json:"journal.maxSize" default:"1GiB"`
	// `always` syncs a record to disk before it is acked. With a duration it is
	// written at once and synced that much later at most: a killed process loses
	// nothing, and a failed machine what was acked in that time and not delivered.
	JournalSync string `json:"journal.sync" default:"always"`
	// With `protocol: req`, how long a worker may take over a record before it goes to another.
	RequestTimeout time.Duration `json:"request.timeout" default:"60s"`
	// With `protocol: req`, how many records a worker may have unanswered. 0 adapts
	// to each: one or two if it does one job at a time.
	RequestWindow int `json:"request.window" default:"0"`
	// With `protocol: req`, the addresses of `sp` sources that collect the results. Each record
	// goes on there, in its first order, with the worker's reply as its payload.
	ReplyURLs string `json:"reply.urls"`
	// `dial` connects to `reply.urls`, and `listen` waits there for collectors.
	ReplyMode string `json:"reply.mode" default:"dial"`
	// With `protocol: surveyor`, how many different peers must reply to a record.
	SurveyQuorum int `json:"survey.quorum" default:"1"`
	// Whether a key with an Avro schema is written as JSON by `format: record`.
	DecodeKey bool `json:"sdk.schema.extract.key.enabled" default:"true"`
	// Whether a payload with an Avro schema is sent as JSON, and not as Avro bytes.
	DecodePayload bool `json:"sdk.schema.extract.payload.enabled" default:"true"`

	socket      settings.Socket
	wholeRecord bool
	routing     spcore.Routing
	keyer       *keyer // nil where every peer gets every record
	constraints constraint.Schema
	catalog     catalogReader // nil for none
	topic       *topic        // nil for none
	journal     journal.Options
}

// Validate checks the settings and keeps their parsed forms.
func (c *config) Validate(ctx context.Context) error {
	check := settings.NewChecker(ctx)
	protocol := check.Word("protocol", c.Protocol, settings.Push, settings.Pub, settings.Req, settings.Surveyor, settings.Nack)
	c.socket = c.Check(check, protocol, c.URLs, c.Mode, c.MaxMessageSize, check.Endpoints("reply.urls", c.ReplyURLs, "reply.mode", c.ReplyMode))
	c.wholeRecord = check.Word("format", c.Format, "payload", "record") == "record"
	c.JournalDir = check.Path("journal.dir", c.JournalDir)
	c.journal = check.Journal(c.JournalDir, c.JournalMaxSize, c.JournalSync)
	check.Number("sendQueueSize", c.SendQueueSize, 0, 8192)
	check.Duration("request.timeout", c.RequestTimeout, time.Millisecond)
	check.Number("request.window", c.RequestWindow, 0, math.MaxInt32)
	check.Duration("sendTimeout", c.SendTimeout, 0)
	check.Add("sdk.record.format", c.DestinationWithRecordFormat.Validate(ctx))

	check.Peers("minPeers", c.MinPeers, 0, c.socket)
	check.Peers("survey.quorum", c.SurveyQuorum, 1, c.socket)

	var err error
	topic, delimiter := strings.Trim(check.Verbatim("topic", c.Topic), "\r\n"), check.Delimiter(c.TopicDelimiter)
	c.topic, err = parseTopic(topic, delimiter)
	check.Add("topic", err)

	push, pub, surveyor := protocol == settings.Push, protocol == settings.Pub, protocol == settings.Surveyor
	settings.OnlyWith(check, pub, "protocol pub", "topic", topic, "")
	settings.OnlyWith(check, pub, "protocol pub", "topic.delimiter", delimiter, "")
	settings.OnlyWith(check, push, "protocol push", "sendQueueSize", c.SendQueueSize, 0)
	settings.OnlyWith(check, c.mayJournal(), "protocol push, pub or req", "journal.dir", c.JournalDir, "")
	settings.OnlyWith(check, protocol == settings.Req, "protocol req", "request.timeout", c.RequestTimeout, time.Minute)
	settings.OnlyWith(check, protocol == settings.Req, "protocol req", "request.window", c.RequestWindow, 0)
	settings.OnlyWith(check, !surveyor, "protocol push, pub or req", "minPeers", c.MinPeers, 1)
	settings.OnlyWith(check, surveyor, "protocol surveyor", "survey.quorum", c.SurveyQuorum, 1)
	c.checkReplies(check, protocol)
	c.checkRouting(check, protocol)
	return check.Err()
}

func (c *config) checkReplies(check *settings.Checker, protocol string) {
	settings.OnlyWith(check, protocol == settings.Req, "protocol req", "reply.urls", c.ReplyURLs, "")
	settings.OnlyWith(check, c.socket.Collects(), "protocol req and reply.urls", "reply.mode", strings.ToLower(c.ReplyMode), "dial")
	switch {
	case protocol != settings.Req || c.socket.Collects():
	case c.ReplyURLs != "":
		check.Fail("reply.urls", c.ReplyURLs, "comma-separated SP addresses, such as ipc://results.sock")
	case check.Given("reply.urls") && !check.Given("topic"): // a form would give both
		check.Warn("reply.urls is empty, so replies are thrown away; if it names a variable, that is not set")
	}
}

// mayJournal reports whether the protocol works with journal.dir.
func (c *config) mayJournal() bool {
	return c.socket.Protocol != settings.Surveyor && c.socket.Protocol != settings.Nack
}

// spreads reports whether the protocol gives each record to one worker.
func (c *config) spreads() bool {
	return c.socket.Protocol == settings.Push || c.socket.Protocol == settings.Req
}

// outageTimeout is the setting as spcore has it, where 0 would turn the whole policy off.
func (c *config) outageTimeout() time.Duration { return cmp.Or(c.OutageTimeout, -1) }

func (c *config) checkRouting(check *settings.Checker, protocol string) {
	c.routing = routings[check.Word("routing", c.Routing, "auto", "key", "roundRobin")]
	check.Duration("routing.grace", c.RoutingGrace, time.Millisecond)
	check.Number("maxDeliveries", c.MaxDeliveries, 0, math.MaxInt32)
	check.Duration("outageTimeout", c.OutageTimeout, 0)
	check.Duration("ackTimeout", c.AckTimeout, 0)

	push := protocol == settings.Push
	spreads := c.spreads()
	settings.OnlyWith(check, spreads, "protocol push or req", "routing", strings.ToLower(c.Routing), "auto")
	settings.OnlyWith(check, spreads, "protocol push or req", "routing.key", c.RoutingKey, "")
	settings.OnlyWith(check, spreads, "protocol push or req", "routing.grace", c.RoutingGrace, 15*time.Second)
	settings.OnlyWith(check, spreads, "protocol push or req", "maxDeliveries", c.MaxDeliveries, 3)
	settings.OnlyWith(check, spreads, "protocol push or req", "outageTimeout", c.OutageTimeout, 15*time.Minute)
	settings.OnlyWith(check, push || c.socket.Collects(), "protocol push, or with reply.urls", "ackTimeout", c.AckTimeout, 0)
	settings.OnlyWith(check, c.routing != spcore.RouteRoundRobin, "routing auto or key", "routing.key", c.RoutingKey, "")
	if c.RoutingKey != "" {
		c.routing = spcore.RouteByKey
	}
	if spreads {
		var err error
		c.keyer, err = newKeyer(c.routing, c.RoutingKey)
		c.keyer.journaled = c.JournalDir != ""
		check.Add("routing.key", err)
	}
	c.checkConstraints(check, spreads)
}

func (c *config) checkConstraints(check *settings.Checker, spreads bool) {
	var err error
	c.constraints, err = constraint.Parse(c.RoutingConstraints)
	check.Add("routing.constraints", err)
	name := "routing.constraints"
	if c.RoutingCatalog != "" {
		name = "routing.catalog"
		c.catalog, err = postgres.New(c.RoutingCatalog)
		check.Add(name, err)
	}
	if check.Given("routing.catalog") && c.RoutingCatalog == "" && !check.Given("routing.constraints") { // a form would give both
		check.Warn("routing.catalog is empty, so no constraints are followed; if it names a variable, that is not set")
	}
	// These errors do not quote the value, which may hold a password.
	switch {
	case !c.constrained():
	case !spreads:
		check.Add(name, errors.New("it applies only with protocol push or req; remove it"))
	case c.routing == spcore.RouteRoundRobin:
		check.Add(name, errors.New("it applies only with routing auto or key; remove it, or routing"))
	case c.socket.Protocol == settings.Push && c.socket.Acks == spcore.AcksOff:
		check.Add(name, errors.New("it needs workers that say what they have finished; remove acks"))
	}
}

// constrained reports whether the settings name the target's constraints.
func (c *config) constrained() bool { return c.RoutingCatalog != "" || len(c.constraints) > 0 }
