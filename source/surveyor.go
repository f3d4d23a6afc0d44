package source

import (
	"context"
	"io"
	"log/slog"
	"sync"
	"time"

	"github.com/gammazero/deque"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/cond"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// replyOverhead is about what a waiting reply costs beside its payload.
const replyOverhead = 128

// surveyFeed polls respondents. Surveys start only within read, which the
// source does not call while its window is full. Replies are collected as they
// come, so that a slow pipeline does not let them expire.
type surveyFeed struct {
	*spcore.SurveyorSocket
	log      *slog.Logger
	body     []byte
	interval time.Duration
	maxBytes int
	due      time.Time // zero before the first survey

	collectors sync.WaitGroup

	mu       sync.Mutex
	changed  cond.Cond
	replies  deque.Deque[message]
	bytes    int
	seq      uint64
	draining bool
}

func newSurveyFeed(c *config, options spcore.Options) (*surveyFeed, error) {
	socket, err := spcore.NewSurveyorSocket(spcore.SurveyorConfig{Options: options, SurveyTime: c.SurveyTime})
	return &surveyFeed{
		SurveyorSocket: socket, log: options.Logger,
		body: []byte(c.SurveyBody), interval: c.SurveyInterval, maxBytes: options.MaxQueueBytes,
	}, err
}

func (f *surveyFeed) read(ctx context.Context, limit, maxBytes int) ([]message, error) {
	for {
		if messages, err := f.awaitReplies(ctx, limit, maxBytes); len(messages) > 0 || err != nil {
			return messages, err
		}
		if err := f.startSurvey(ctx); err != nil {
			return nil, err
		}
	}
}

// awaitReplies returns nothing if the next survey is due first.
func (f *surveyFeed) awaitReplies(ctx context.Context, limit, maxBytes int) (messages []message, err error) {
	untilDue, cancel := context.WithDeadline(ctx, f.due)
	defer cancel()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.changed.Wait(untilDue, &f.mu, func() bool { return f.replies.Len() > 0 || f.draining }) != nil {
		return nil, ctx.Err()
	}
	if f.replies.Len() == 0 {
		return nil, io.EOF
	}
	for f.replies.Len() > 0 && len(messages) < limit {
		size := len(f.replies.Front().payload)
		maxBytes -= size
		if maxBytes < 0 && len(messages) > 0 {
			break
		}
		f.bytes -= size + replyOverhead
		messages = append(messages, f.replies.PopFront())
	}
	return messages, nil
}

func (f *surveyFeed) startSurvey(ctx context.Context) error {
	if f.due.IsZero() {
		if err := f.WaitPeers(ctx, 1); err != nil {
			return err
		}
	}
	survey := f.NewContext(0)
	if err := survey.Send(f.body); err != nil {
		return err
	}
	// Keep the rhythm, but do not make up for surveys that a full window held back.
	f.due = f.due.Add(f.interval)
	if time.Until(f.due) <= 0 {
		f.due = time.Now().Add(f.interval)
	}
	f.collectors.Go(func() { f.collect(survey) })
	return nil
}

func (f *surveyFeed) collect(survey *spcore.SurveyorContext) {
	defer survey.Close()
	id, dropped := survey.SurveyID(), 0
	for {
		reply, err := survey.RecvMessage(context.Background())
		if err != nil {
			break
		}
		m := take(reply, 0)
		f.mu.Lock()
		if f.bytes < f.maxBytes {
			f.seq++
			m.seq, m.surveyID = f.seq, id
			f.bytes += len(m.payload) + replyOverhead
			f.replies.PushBack(m)
			f.changed.Broadcast()
		} else {
			dropped++
		}
		f.mu.Unlock()
	}
	if dropped > 0 {
		f.log.Warn("replies dropped: the pipeline is too slow for them; raise maxInFlightBytes", "replies", dropped)
	}
}

func (f *surveyFeed) SetWindow(int, int) {}

func (f *surveyFeed) Drain() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.draining = true
	f.changed.Broadcast()
}

func (f *surveyFeed) Shutdown(ctx context.Context) error {
	defer f.collectors.Wait()
	return f.SurveyorSocket.Shutdown(ctx)
}
