package source

import (
	"context"
	"fmt"
	"math"
	"strings"
	"time"

	sdk "github.com/conduitio/conduit-connector-sdk"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
)

// config holds the source's settings. The field comments are the user's reference.
//
// It embeds none of the SDK's middleware: its batching drops records at a stop,
// and its schema extraction alters data.
type config struct {
	sdk.UnimplementedSourceConfig
	settings.Common

	// SP addresses, such as `tcp://127.0.0.1:5555` or `ipc:///run/work.sock`,
	// separated by commas, spaces or lines. `dns+tcp://workers:5555` dials every
	// address of a name.
	URLs string `json:"urls" validate:"required"`
	// `listen` waits for peers at the addresses, and `dial` connects to them.
	Mode string `json:"mode" default:"listen"`
	// `pull` receives work, and `sub` what is published. With `rep`, each request
	// is a record, and its reply confirms it. `surveyor` polls respondents, and each reply is a
	// record. With `respondent`, each survey is a record.
	Protocol string `json:"protocol" default:"pull"`
	// How to read a message: `raw` keeps its bytes, `json` makes a structured
	// payload of an object, and `opencdc` makes a whole record of OpenCDC JSON.
	Format string `json:"format" default:"raw"`
	// The largest message to receive. The default keeps a record under the 4 MiB
	// that Conduit passes to a plugin. Unless it is changed, an acknowledged link
	// from another Conduit carries any record within Conduit's own limit.
	MaxMessageSize string `json:"maxMessageSize" default:"4MB"`
	// How many messages may wait for the pipeline before reading from a peer stops.
	RecvQueueSize int `json:"recvQueueSize" default:"128"`
	// A fixed number of records that this worker may have unfinished; 1 suits
	// long jobs. 0 adapts it to the pipeline's speed.
	Prefetch int `json:"prefetch" default:"0"`
	// The most records that Conduit gets at once, which its v2 engine writes together. With 0 it gets
	// all that have come, but rows with foreign keys one by one. Under v2, match a destination's `sdk.batch.size`.
	BatchSize int `json:"batchSize" default:"0"`

	// With `protocol: sub`, the comma-separated prefixes of the messages to take.
	// `\xNN` is any byte, such as `\x20` for a space at the end. Empty takes all.
	Topics string `json:"topics"`
	// With `protocol: sub`, what ends a message's topic, such as `space`, `|` or
	// `\0`. The topic moves to the metadata, and `format` applies to the rest.
	TopicDelimiter string `json:"topic.delimiter"`
	// With `protocol: sub`, for a topic that no delimiter ends: its number of bytes,
	// from which padding with NULs or spaces is taken off, or `prefix` for the
	// longest of `topics` that the message begins with.
	TopicLength string `json:"topic.length"`
	// With `protocol: rep`, the reply to each request.
	ReplyBody string `json:"reply.body"`

	// With `protocol: surveyor`, the time from one survey to the next.
	SurveyInterval time.Duration `json:"survey.interval" default:"10s"`
	// With `protocol: surveyor`, what each survey asks.
	SurveyBody string `json:"survey.body"`
	// With `protocol: respondent`, the reply that is sent when Conduit acks a
	// survey's record. Empty means the connector's ID.
	SurveyReply string `json:"survey.reply"`

	// A directory, for this connector alone, in which messages are kept until
	// Conduit acks them. Empty turns the journal off.
	JournalDir string `json:"journal.dir"`
	// The journal size at which the source stops receiving.
	JournalMaxSize string `json:"journal.maxSize" default:"1GiB"`
	// `always` syncs a message to disk before it goes on. With a duration it is
	// written at once and synced that much later at most: a killed process loses
	// nothing, and a failed machine what came in that time.
	JournalSync string `json:"journal.sync" default:"always"`
	// When an acknowledged sender or a `req` client hears that a record is delivered: once the
	// `pipeline` has acked it, or once it is on this worker's `disk`.
	JournalConfirm string `json:"journal.confirm" default:"pipeline"`

	socket        settings.Socket
	format        record.Format
	topics        []string
	cutTopic      topicCutter // nil if messages are kept whole
	journal       journal.Options
	confirmOnDisk bool
}

var formats = map[string]record.Format{"raw": record.FormatRaw, "json": record.FormatJSON, "opencdc": record.FormatOpenCDC}

// Validate checks the settings and keeps their parsed forms.
func (c *config) Validate(ctx context.Context) error {
	check := settings.NewChecker(ctx)
	protocol := check.Word("protocol", c.Protocol, settings.Pull, settings.Sub, settings.Rep, settings.Surveyor, settings.Respondent)
	c.socket = c.Check(check, protocol, c.URLs, c.Mode, c.MaxMessageSize, settings.Endpoints{})
	if protocol == settings.Pull && c.MaxMessageSize == "4MB" {
		c.socket.Options.Content.Size = plugin.MaxRecordSize()
	}
	c.format = formats[check.Word("format", c.Format, "raw", "json", "opencdc")]
	c.JournalDir = check.Path("journal.dir", c.JournalDir)
	c.journal = check.Journal(c.JournalDir, c.JournalMaxSize, c.JournalSync)
	c.confirmOnDisk = check.Word("journal.confirm", c.JournalConfirm, "pipeline", "disk") == "disk"
	check.Number("recvQueueSize", c.RecvQueueSize, 1, math.MaxInt32)
	check.Number("prefetch", c.Prefetch, 0, max(c.MaxInFlight, 1))
	settings.OnlyWith(check, !c.confirmOnDisk, "journal.confirm pipeline", "prefetch", c.Prefetch, 0)
	check.Number("batchSize", c.BatchSize, 0, math.MaxInt32)
	check.Duration("survey.interval", c.SurveyInterval, time.Millisecond)

	c.checkTopics(check, protocol == settings.Sub)

	queues, surveyor, journaled := protocol != settings.Surveyor && protocol != settings.Respondent, protocol == settings.Surveyor, c.JournalDir != ""
	settings.OnlyWith(check, queues, "protocol pull, sub or rep", "recvQueueSize", c.RecvQueueSize, 128)
	settings.OnlyWith(check, queues, "protocol pull, sub or rep", "journal.dir", c.JournalDir, "")
	settings.OnlyWith(check, journaled, "journal.dir", "journal.confirm", strings.ToLower(c.JournalConfirm), "pipeline")
	settings.OnlyWith(check, surveyor, "protocol surveyor", "survey.interval", c.SurveyInterval, 10*time.Second)
	settings.OnlyWith(check, surveyor, "protocol surveyor", "survey.body", c.SurveyBody, "")
	settings.OnlyWith(check, protocol == settings.Respondent, "protocol respondent", "survey.reply", c.SurveyReply, "")
	settings.OnlyWith(check, protocol == settings.Rep, "protocol rep", "reply.body", c.ReplyBody, "")
	settings.OnlyWith(check, protocol != settings.Sub, "protocol pull or rep", "journal.confirm", strings.ToLower(c.JournalConfirm), "pipeline")
	for name, text := range map[string]string{"reply.body": c.ReplyBody, "survey.body": c.SurveyBody, "survey.reply": c.SurveyReply} {
		if len(text) > c.socket.Options.MaxMessageSize {
			check.Fail("maxMessageSize", c.MaxMessageSize, fmt.Sprintf("at least the %d bytes of %s", len(text), name))
		}
	}
	if journaled && c.socket.Options.MaxMessageSize > maxJournalMessage {
		check.Fail("maxMessageSize", c.MaxMessageSize, "up to 31MiB with journal.dir")
	}
	return check.Err()
}
