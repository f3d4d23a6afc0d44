package spcore_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestContentLimit(t *testing.T) {
	content := spcore.ContentLimit{Size: 100, Measure: func(_, data []byte) int { return bytes.Count(data, []byte("c")) }}
	for _, tc := range []struct {
		name             string
		sender           spcore.ContentLimit
		receiver         spcore.Options
		content, padding int
		passes           bool
	}{
		{"as it is", content, spcore.Options{MaxMessageSize: 50, Content: content}, 100, 0, true},
		{"doubled", content, spcore.Options{MaxMessageSize: 50, Content: content}, 100, 100, true},
		{"more than doubled", content, spcore.Options{MaxMessageSize: 50, Content: content}, 100, 101, false},
		{"too much content", content, spcore.Options{MaxMessageSize: 50, Content: content}, 101, 0, false},
		{"within MaxMessageSize", content, spcore.Options{MaxMessageSize: 300, Content: content}, 300, 0, true},
		{"the sender has none", spcore.ContentLimit{}, spcore.Options{MaxMessageSize: 50, Content: content}, 51, 0, false},
		{"the receiver has none", content, spcore.Options{MaxMessageSize: 150}, 100, 51, false},
		{"the receiver needs none", content, spcore.Options{MaxMessageSize: 150}, 100, 50, true},
	} {
		// A queued message meets its receiver's limit by another way.
		for _, queue := range []int{0, 2} {
			t.Run(tc.name, func(t *testing.T) {
				is, outcomes := is.New(t), make(chan error, 2)
				pull := newPull(t, spcore.PullConfig{Options: tc.receiver, Acks: spcore.AcksRequired})
				push := newPush(t, spcore.PushConfig{
					Options: spcore.Options{Content: tc.sender}, Acks: spcore.AcksRequired, SendQueueSize: queue,
					OnConfirm: func(_ uint64, err error) { outcomes <- err },
				})
				address := listen(t, pull, loopback)
				if queue == 0 {
					is.NoErr(push.Dial(address))
				}
				data := append(bytes.Repeat([]byte("c"), tc.content), make([]byte, tc.padding)...)
				err := push.SendTimeout(data, kit.Timeout)
				is.NoErr(push.SendTimeout([]byte("next"), kit.Timeout))
				if queue > 0 {
					is.NoErr(push.Dial(address))
				}
				if tc.passes {
					is.Equal(recv(t, pull), string(data))
				}
				is.Equal(recv(t, pull), "next")
				if err == nil {
					err = <-outcomes
				}
				is.Equal(errors.Is(err, spcore.ErrTooLarge), !tc.passes)
			})
		}
	}
}

func TestAPaddedMessageGoesOnlyToAReceiverThatTakesIt(t *testing.T) {
	const messages = 4
	is, content := is.New(t), spcore.ContentLimit{Size: 100, Measure: func(_, _ []byte) int { return 100 }}
	push := newPush(t, spcore.PushConfig{Options: spcore.Options{Content: content}, Acks: spcore.AcksRequired})
	small := newPull(t, spcore.PullConfig{Options: spcore.Options{MaxMessageSize: 120}, Acks: spcore.AcksRequired})
	large := newPull(t, spcore.PullConfig{Options: spcore.Options{MaxMessageSize: 50, Content: content}, Acks: spcore.AcksRequired})
	is.NoErr(push.Dial(listen(t, small, loopback)))
	is.NoErr(push.Dial(listen(t, large, loopback)))
	is.NoErr(push.WaitPeers(t.Context(), 2))
	for range messages {
		is.NoErr(push.SendTimeout(make([]byte, 150), kit.Timeout))
		is.Equal(len(recv(t, large)), 150)
	}
}
