package main

import (
	"context"
	"errors"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// streamName is the stream and the subject that bench/broker makes.
	streamName = "bench"
	// jetStreamDepth is the number of open publishes, and the size of a pull.
	jetStreamDepth = 4096
	// ackEvery is the number of messages that one cumulative ack confirms.
	ackEvery = 256
)

// jetStreamLibrary goes through the broker at its URL, with acks on both legs.
type jetStreamLibrary struct{}

func connectJetStream(url string) jetstream.JetStream {
	return must(jetstream.New(must(nats.Connect(strings.Replace(url, "tcp", "nats", 1))),
		jetstream.WithPublishAsyncMaxPending(jetStreamDepth),
		jetstream.WithPublishAsyncErrHandler(func(_ jetstream.JetStream, _ *nats.Msg, err error) { check(err) })))
}

func (jetStreamLibrary) push(url string, message []byte) mover {
	js := connectJetStream(url)
	return func() int {
		_, err := js.PublishAsync(streamName, message)
		if errors.Is(err, jetstream.ErrTooManyStalledMsgs) {
			return 0
		}
		check(err)
		return 1
	}
}

func (jetStreamLibrary) pull(url string) mover {
	consumer := must(connectJetStream(url).CreateConsumer(context.Background(), streamName,
		jetstream.ConsumerConfig{AckPolicy: jetstream.AckAllPolicy, MaxAckPending: 8 * jetStreamDepth}))
	messages, count := must(consumer.Messages(jetstream.PullMaxMessages(jetStreamDepth))), 0
	return func() int {
		m := must(messages.Next())
		if count++; count%ackEvery == 0 {
			check(m.Ack())
		}
		return 1
	}
}
