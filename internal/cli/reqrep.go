package cli

import (
	"context"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const repAbout = `Prints each request on a line of its own, and replies to it once it is written out.
Clients send again, to another worker if they have one, what is left at Ctrl-C.`

func rep(ctx context.Context, args []string) error {
	flags := newSocketFlags("rep", repAbout, true)
	body := flags.String("body", "", "the `text` of each reply")
	count := flags.Uint("count", 0, "stop after this many requests")
	if err := flags.parse(args); err != nil {
		return err
	}
	reply := []byte(*body)
	if len(reply) > flags.options.MaxMessageSize {
		return usagef("--body has %d bytes, and --max-message-size is %d", len(reply), flags.options.MaxMessageSize)
	}
	socket, err := spcore.NewRepSocket(spcore.RepConfig{Options: flags.options, Raw: true, SkipResends: true})
	if err != nil {
		return err
	}
	return printer{socket, func(request *spcore.Message) {
		_ = socket.SendMessage(&spcore.Message{Header: request.Header, Data: reply}) // the socket is open, and the size is checked
	}}.run(ctx, flags, *count)
}
