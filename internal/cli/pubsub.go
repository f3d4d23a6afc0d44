package cli

import (
	"context"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/settings"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const pubAbout = `Sends each line of standard input to all subscribers. It waits for one if there is
none, and for the slowest. It exits 0 only when every line is written to those that
were still connected.`

func pub(ctx context.Context, args []string) error {
	flags := newSocketFlags("pub", pubAbout, true)
	p := newPusher(flags, "subscriber")
	topic := flags.String("topic", "", "`text` to put before each line, such as 'news '; \\xNN is any byte")
	slow := flags.Duration("slow-timeout", 0, "disconnect a subscriber that keeps a line waiting this long")
	if err := p.parse(args); err != nil {
		return err
	}
	if *slow < 0 {
		return usagef("--slow-timeout must not be negative")
	}
	prefix, err := settings.Unescape(*topic)
	if err != nil {
		return usagef("--topic: %w", err)
	}
	p.prefix = []byte(prefix)
	socket, err := spcore.NewPubSocket(spcore.PubConfig{Options: flags.options, Wait: true, SlowTimeout: *slow, OnConfirm: p.settle})
	if err != nil {
		return err
	}
	return p.run(ctx, socket)
}

const subAbout = `Prints each message, topic and all, on a line of its own. A stock publisher drops
what is not read in time. Ctrl-C first prints what publishers have already sent.`

func sub(ctx context.Context, args []string) error {
	flags := newSocketFlags("sub", subAbout, false)
	topics := flags.StringArray("topic", nil, "print only what begins with this `prefix`; may be repeated; \\xNN is any byte")
	count := flags.Uint("count", 0, "stop after this many messages")
	if err := flags.parse(args); err != nil {
		return err
	}
	prefixes := make([]string, max(len(*topics), 1))
	for i, topic := range *topics {
		var err error
		if prefixes[i], err = settings.Unescape(topic); err != nil {
			return usagef("--topic: %w", err)
		}
	}
	socket, err := spcore.NewSubSocket(spcore.SubConfig{Options: flags.options})
	if err != nil {
		return err
	}
	socket.Subscribe(prefixes...)
	return printer{socket, func(*spcore.Message) {}}.run(ctx, flags, *count)
}
