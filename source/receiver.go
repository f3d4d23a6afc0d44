package source

import (
	"context"
	"slices"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// receiver is a socket whose messages go to the pipeline, directly or through the journal.
type receiver interface {
	RecvBatch(ctx context.Context, batch []*spcore.Message, maxBytes int) (int, error)
	// receipt returns the means to confirm m. It takes from m what is not part of its record.
	receipt(m *spcore.Message) receipt

	// pull returns nil unless this is a PULL socket.
	pull() *pullReceiver

	// lost returns how many of the messages that came from plain peers are gone, if only so many were taken.
	lost(taken uint64) uint64

	socket
}

// receipt confirms a message to its sender. The zero receipt does nothing.
type receipt struct {
	spcore.Receipt
	link  uint32
	relay *relay // set for a message from an acknowledged link
	reply func()
	// awaited is set if the sender waits for it, and otherwise sends the message again.
	awaited bool
}

func (r receipt) Ack() {
	switch {
	case r.reply != nil:
		r.reply()
	case r.relay == nil || !r.relay.keep(r):
		r.Receipt.Ack()
	}
}

func newReceiver(c *config, options spcore.Options, r *relay) (receiver, error) {
	switch c.socket.Protocol {
	case settings.Sub:
		socket, err := spcore.NewSubSocket(spcore.SubConfig{Options: options, RecvQueueSize: c.RecvQueueSize})
		if err == nil {
			socket.Subscribe(c.topics...)
			c.logTopics(options.Logger)
		}
		return subReceiver{socket}, err
	case settings.Rep:
		if !c.confirmOnDisk {
			options.Logger.Warn("each reply waits for the pipeline's ack, which Conduit gives about once a second; " +
				"for clients that send one request at a time, set journal.dir and journal.confirm: disk")
		}
		socket, err := spcore.NewRepSocket(spcore.RepConfig{Options: options, RecvQueueSize: c.RecvQueueSize, Raw: true, SkipResends: true})
		return repReceiver{socket, []byte(c.ReplyBody)}, err
	}
	return newPullReceiver(c, options, r)
}

type subReceiver struct{ *spcore.SubSocket }

func (subReceiver) receipt(*spcore.Message) receipt { return receipt{} }
func (r subReceiver) lost(taken uint64) uint64      { return r.Stats().Plain.Received - taken }
func (subReceiver) pull() *pullReceiver             { return nil }
func (subReceiver) SetWindow(int, int)              {}

// repReceiver confirms a request by replying to it.
type repReceiver struct {
	*spcore.RepSocket
	body []byte
}

func (r repReceiver) receipt(m *spcore.Message) receipt {
	route := slices.Clone(m.Header)
	m.Header = nil
	return receipt{awaited: true, reply: func() {
		_ = r.SendMessage(&spcore.Message{Header: route, Data: r.body}) // once the socket is closed, the client asks again
	}}
}

func (repReceiver) lost(uint64) uint64  { return 0 }
func (repReceiver) pull() *pullReceiver { return nil }
func (repReceiver) SetWindow(int, int)  {}
