// Package source is the Conduit source of the sp connector. It makes records of
// what an SP socket receives, and turns Conduit's acks
// into flow control for the senders.
package source

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/conduitio/conduit-commons/opencdc"
	sdk "github.com/conduitio/conduit-connector-sdk"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/backchannel"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/journal"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/observe"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/plugin"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/record"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
)

const (
	// Conduit's v2 engine passes a batch on as one gRPC message of at most 4 MiB,
	// and records grow on the way.
	maxBatch      = 1024
	maxBatchBytes = 512 << 10
	// maxStopBatch keeps small what Conduit still has to do when the time for a stop is up.
	maxStopBatch = 64
	// maxStopTime keeps clear of the minute after which the SDK fails a stop.
	maxStopTime = 55 * time.Second

	// queueShare is the part of maxInFlightBytes, one in so many, that the
	// socket's queue gets. The window has the rest.
	queueShare = 4
	// ackGrace is the time for the last acks to reach their senders, even after
	// a stop that used up drainTimeout.
	ackGrace = 500 * time.Millisecond
)

type source struct {
	sdk.UnimplementedSource
	config config

	log      *slog.Logger
	conduit  *plugin.Conduit
	decoder  record.Decoder
	stream   stream
	feed     feed
	pull     *pullReceiver // nil unless the feed has a PULL socket
	window   window
	gatherer gatherer
	splitter splitter
	relay    relay
	observer *observe.Observer
	serving  atomic.Bool

	// opened is the Done channel of Open's context, which ends when the pipeline stops.
	opened       <-chan struct{}
	stopOnce     sync.Once
	stopDeadline time.Time

	stopWatching context.CancelFunc
	watching     sync.WaitGroup
}

// New returns a source that is not configured yet.
func New() sdk.Source { return new(source) }

func (s *source) Config() sdk.SourceConfig { return &s.config }

func (s *source) Open(ctx context.Context, position opencdc.Position) error {
	s.log, s.conduit, s.opened = observe.Logger(ctx), plugin.ConduitOf(ctx), ctx.Done()
	s.decoder = record.Decoder{
		Format: s.config.format, Builtin: !s.conduit.Standalone(),
		MaxRecordSize: s.config.socket.Options.MaxMessageSize, PluginLimit: plugin.MaxRecordSize(),
	}
	options := s.config.socket.Options
	options.Logger = s.log
	options.MaxQueueBytes = max(options.MaxQueueBytes/queueShare, 1)

	var journals byte
	s.stream, journals = newLiveStream(position)
	storedName := s.stream.name()

	var f feed
	var err error
	switch {
	case s.config.socket.Protocol == settings.Surveyor:
		f, err = newSurveyFeed(&s.config, options)
	case s.config.socket.Protocol == settings.Respondent:
		f, err = newRespondentFeed(&s.config, options, sdk.ConnectorIDFromContext(ctx))
	case s.config.JournalDir != "":
		f, s.stream, err = newJournalFeed(ctx, &s.config, options, &s.relay, position)
	default:
		if strings.HasPrefix(string(position), journalKinds) {
			s.log.Warn("this pipeline last ran with a journal, and journal.dir is not set; what the journal still holds is not delivered")
		}
		f, err = newDirectFeed(&s.config, options, &s.relay, s.conduit)
	}
	if err != nil {
		return err
	}
	s.window.maxBytes = max(s.config.socket.Options.MaxQueueBytes-options.MaxQueueBytes, 1)
	if r, ok := f.(interface{ pull() *pullReceiver }); ok {
		s.pull = r.pull()
	}
	s.window.log, s.window.sizer = s.log, newSizer(s.config.MaxInFlight, s.config.Prefetch)
	s.window.resized = func(size *sizer) {
		f.SetWindow(size.window(), s.window.maxBytes)
		if s.pull != nil && !s.config.confirmOnDisk {
			s.pull.SetShare(size.share())
		}
	}
	s.window.resized(&s.window.sizer)
	s.gatherer = gatherer{window: &s.window, reader: s, opened: time.Now()}
	s.splitter.size = s.config.BatchSize
	s.startRelay(f, storedName, journals)

	// Peers come last: once one has sent something, failing would lose it.
	s.observer, err = plugin.OutlastOrphan(ctx, func() (*observe.Observer, error) {
		return observe.Start(ctx, &s.config.Common, s.config.socket, s.subject(f))
	})
	if err == nil {
		err = plugin.Attach(ctx, s.config.socket.Endpoints, f)
	}
	if err != nil {
		s.observer.Close()
		s.relay.stop()
		return errors.Join(err, f.Shutdown(ctx))
	}
	s.feed = f
	s.serving.Store(true)
	watching, stop := context.WithCancel(context.Background())
	s.stopWatching = stop
	s.watching.Go(func() { s.watch(watching) })
	return nil
}

// startRelay takes the name and the number of journals in the stored position. A source
// that has just been given a journal has a new name, which no destination knows yet, so it answers to both.
func (s *source) startRelay(f feed, storedName backchannel.Name, journals byte) {
	s.relay.log, s.relay.nacked = s.log, s.handBack
	s.relay.lockstep = func(now, possible bool) {
		s.window.lockstep.Store(now)
		s.gatherer.mayLockstep.Store(possible)
	}
	if s.pull != nil {
		s.relay.resume = s.pull.resume
	}
	if f, ok := f.(*journalFeed); ok {
		s.relay.stored = append(f.journal.Note(journal.Relay), 0)[0]
		if s.relay.stored != 0 || storedName == s.stream.name() { // otherwise the position is from before this journal
			journals = s.relay.stored
		}
		s.relay.store = func(journals byte) error { return f.journal.SetNote(journal.Relay, []byte{journals}) }
	}
	if s.pull == nil {
		journals = 0 // only a PULL socket has senders to tell
	}
	s.relay.start(slices.Compact([]backchannel.Name{s.stream.name(), storedName}), journals)
}

func (s *source) Read(ctx context.Context) (opencdc.Record, error) {
	r, err := s.read(ctx, 1)
	if err != nil {
		return opencdc.Record{}, err
	}
	return r.records[0], nil
}

// ReadN returns what is there. The SDK asks for one record unless its own
// batching is on, and takes any number.
func (s *source) ReadN(ctx context.Context, n int) (records []opencdc.Record, err error) {
	if s.pull != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(s.pull.failed, cancel)()
		defer func() {
			if cause := context.Cause(s.pull.failed); cause != nil {
				records, err = nil, cause
			}
		}()
	}
	if n > 1 {
		r, err := s.read(ctx, min(n, maxBatch))
		return r.records, err
	}
	if len(s.splitter.rest) == 0 {
		if s.splitter.rest, err = s.gatherer.next(ctx); err != nil {
			return nil, err
		}
	}
	return s.splitter.next(s.window.lockstep.Load() || s.gatherer.mayLockstep.Load()), nil
}

func (s *source) read(ctx context.Context, limit int) (reading, error) {
	messages, err := s.readInWindow(ctx, limit)
	if err != nil && errors.Is(ctx.Err(), context.Canceled) && cond.Closed(s.opened) {
		if !s.conduit.Standalone() {
			s.conduit.NoteStop() // a failed pipeline would have ended this read first
		}
		// The SDK goes on reading until we report the cancellation.
		messages, err = s.readStopping(limit)
	}
	if errors.Is(err, io.EOF) {
		return reading{}, context.Canceled // Teardown has drained the feed
	}
	if err != nil {
		return reading{}, err
	}
	return s.enter(ctx, messages), nil
}

func (s *source) readMore(ctx context.Context) (reading, error) {
	messages, err := s.readInWindow(ctx, maxBatch)
	if err != nil {
		return reading{}, err
	}
	return s.enter(ctx, messages), nil
}

// enter makes records of messages, and gives them their slots in the window.
func (s *source) enter(ctx context.Context, messages []message) reading {
	// The messages have left the socket, so a cancellation must not spoil them now.
	ctx = context.WithoutCancel(ctx)
	readAt := strconv.FormatInt(time.Now().UnixNano(), 10)
	records, stream := make([]opencdc.Record, len(messages)), s.stream.noting(s.relay.knownJournals())
	for i := range messages {
		records[i] = s.record(ctx, &messages[i], readAt)
		records[i].Position = stream.position(messages[i].seq)
	}
	s.window.add(messages)
	return reading{records: records, end: messages[len(messages)-1].seq}
}

func (s *source) readInWindow(ctx context.Context, limit int) ([]message, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	records, bytes, err := s.window.room(ctx)
	if err != nil {
		return nil, err
	}
	return s.feed.read(ctx, min(limit, records), min(maxBatchBytes, bytes))
}

// readStopping returns what peers had sent before the stop. It ignores the
// window, which opens only once a second, unless the pipeline is slow: Conduit
// finishes all that it is given, however long that takes.
func (s *source) readStopping(limit int) (messages []message, err error) {
	ctx, cancel := context.WithDeadline(context.Background(), s.stop())
	defer cancel()
	switch saturated := s.window.saturated(); {
	case saturated && s.conduit.State() != plugin.Stopping:
		return nil, context.Canceled // the v2 engine acks nothing more, so the window would never open
	case saturated:
		messages, err = s.readInWindow(ctx, limit)
	case ctx.Err() != nil:
		err = ctx.Err()
	default:
		messages, err = s.feed.read(ctx, min(limit, maxStopBatch), maxBatchBytes)
	}
	if errors.Is(err, io.EOF) || errors.Is(err, context.DeadlineExceeded) {
		// The acks that Conduit sends after its stop rarely arrive. Without
		// them, senders would deliver the last second's records again.
		s.window.awaitAcks(ctx)
		err = context.Canceled
	}
	return messages, err
}

// stop has the feed take nothing new, and returns when the stop must be over.
func (s *source) stop() time.Time {
	s.stopOnce.Do(func() {
		s.stopDeadline = time.Now().Add(min(s.config.DrainTimeout, maxStopTime))
		s.serving.Store(false)
		s.feed.Drain()
	})
	return s.stopDeadline
}

func (s *source) record(ctx context.Context, m *message, readAt string) opencdc.Record {
	rec := s.decode(ctx, m)
	rec.Metadata[record.MetadataPeer] = m.peer
	if m.peerName != "" {
		rec.Metadata[record.MetadataPeerName] = m.peerName
	}
	if m.origin != "" {
		rec.Metadata[record.MetadataOriginName] = m.origin
	}
	if m.sequence != 0 {
		rec.Metadata[record.MetadataSequence] = fixedWidth(m.sequence)
	}
	m.place = record.Place{Position: rec.Metadata[record.MetadataOriginPosition], Collection: rec.Metadata[opencdc.MetadataCollection]}
	if m.redelivered {
		rec.Metadata[record.MetadataRedelivered] = "true"
	}
	if m.surveyID != 0 {
		rec.Metadata[record.MetadataSurveyID] = strconv.FormatUint(uint64(m.surveyID), 10)
	}
	if rec.Metadata[opencdc.MetadataReadAt] == "" {
		rec.Metadata[opencdc.MetadataReadAt] = readAt
	}
	return rec
}

// fixedWidth writes n so that texts sort as the numbers do.
func fixedWidth(n uint64) string {
	digits := []byte("00000000000000000000")
	for i := len(digits) - 1; n > 0; i, n = i-1, n/10 {
		digits[i] += byte(n % 10)
	}
	return string(digits)
}

func (s *source) Ack(_ context.Context, position opencdc.Position) error {
	from, seq, ok := parsePosition(position)
	if !ok || from.noting(0) != s.stream {
		return nil // not of this run, so there is nobody to tell
	}
	s.relay.acked.Store(true)
	return s.window.ack(seq)
}

func (s *source) Teardown(ctx context.Context) error {
	if s.feed == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, max(time.Until(s.stop()), ackGrace))
	defer cancel()
	defer s.observer.Close()
	s.stopWatching()
	s.watching.Wait()
	s.relay.stop()
	s.tellSenders(ctx)
	return s.feed.Shutdown(ctx)
}

// tellSenders tells the senders what to make of the records that stay unconfirmed.
func (s *source) tellSenders(ctx context.Context) {
	if s.pull == nil || s.config.confirmOnDisk || s.pull.failed.Err() != nil {
		return
	}
	switch orderly := s.conduit.AwaitEnding(ctx); {
	case orderly && !s.relay.holding.Load():
		s.pull.Abandon()
	case !orderly:
		// Conduit tells a source nothing of the cause, and its destination may still be writing.
		oldest, _, _ := s.window.progress()
		oldest.receipt.Fail("the worker's pipeline failed; its log has the cause")
	}
}
