package cli

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const surveyAbout = `Asks every respondent once, and prints each reply on a line of its own.
It exits 1 if nobody replies.`

// surveyFlags reads the options of the commands that ask.
type surveyFlags struct {
	*socketFlags
	surveyTime, wait time.Duration
	minPeers         int
}

func newSurveyFlags(name, about string) *surveyFlags {
	f := &surveyFlags{socketFlags: newSocketFlags(name, about, false)}
	f.DurationVar(&f.surveyTime, "time", time.Second, "how long to take replies")
	f.IntVar(&f.minPeers, "min-peers", 0, "how many peers to wait for before asking (default: one for each URL; with dns+, all that come)")
	f.DurationVar(&f.wait, "wait", 3*time.Second, "how long to wait for them")
	return f
}

// connect parses args, and returns a socket with the peers that came in time. The caller closes it.
func (f *surveyFlags) connect(ctx context.Context, args []string) (*spcore.SurveyorSocket, error) {
	if err := f.parse(args); err != nil {
		return nil, err
	}
	if f.surveyTime <= 0 {
		return nil, usagef("--time is %s; it must be above 0", f.surveyTime)
	}
	socket, err := spcore.NewSurveyorSocket(spcore.SurveyorConfig{Options: f.options, SurveyTime: f.surveyTime})
	if err != nil {
		return nil, err
	}
	if err := f.endpoints.Attach(socket); err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	awaited := f.minPeers
	if f.minPeers <= 0 {
		f.minPeers = len(f.endpoints.URLs)
		awaited = f.minPeers
		if f.endpoints.Discovers() {
			awaited = math.MaxInt // there is no telling how many will come
		}
	}
	ctx, cancel := context.WithTimeout(ctx, f.wait)
	defer cancel()
	_ = socket.WaitPeers(ctx, awaited) // those that are there are still worth asking
	return socket, nil
}

// ask runs one survey, for as long as onReply returns true.
func ask(ctx context.Context, socket *spcore.SurveyorSocket, body []byte, onReply func(*spcore.Message) bool) error {
	if err := socket.Send(body); err != nil {
		return err
	}
	for more := true; more; {
		reply, err := socket.RecvMessage(ctx)
		switch {
		case errors.Is(err, spcore.ErrTimeout) || errors.Is(err, spcore.ErrState):
			return nil
		case errors.Is(err, context.Canceled):
			return errInterrupted
		case err != nil:
			return err
		}
		more = onReply(reply)
		reply.Release()
	}
	return nil
}

func survey(ctx context.Context, args []string) error {
	flags := newSurveyFlags("survey", surveyAbout)
	body := flags.String("body", "", "the `text` to ask")
	socket, err := flags.connect(ctx, args)
	if err != nil {
		return err
	}
	defer socket.Close()
	// Replies are printed afterwards, so that slow output cannot make them late.
	var replies [][]byte
	size := 0
	err = ask(ctx, socket, []byte(*body), func(reply *spcore.Message) bool {
		replies = append(replies, append([]byte(nil), reply.Data...))
		size += len(reply.Data) + replyOverhead
		return size < maxReplyBytes
	})
	out := newOutput()
	for _, reply := range replies {
		out.line(reply)
	}
	if err == nil && len(replies) == 0 {
		err = fmt.Errorf("no reply within %s, with %d peers connected", flags.surveyTime, socket.Peers())
	} else if size >= maxReplyBytes {
		err = fmt.Errorf("the replies passed %d bytes, and the rest is dropped", maxReplyBytes)
	}
	return errors.Join(err, out.Flush())
}

const (
	maxReplyBytes = 256 << 20
	replyOverhead = 32
)
