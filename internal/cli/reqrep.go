package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const reqAbout = `Sends each line of standard input as a request to the next ready worker, many at a
time, and prints the replies in the order of the lines. A request whose worker goes
or takes too long is sent to another. It exits 0 only when every line is answered.`

func req(ctx context.Context, args []string) error {
	flags := newSocketFlags("req", reqAbout, false)
	p := newPusher(flags, "worker")
	body := flags.String("body", "", "send this `text` as the only request, and read no input")
	timeout := flags.Duration("request-timeout", time.Minute, "how long a worker may take over a request")
	deliveries := flags.Uint16("max-deliveries", 3, "give a line up when it has failed this often; 0 for never")
	if err := p.parse(args); err != nil {
		return err
	}
	if *timeout <= 0 {
		return usagef("--request-timeout must be above 0")
	}
	p.prints = true
	if flags.Changed("body") {
		p.only = []byte(*body)
	}
	r := &requester{replies: make(map[uint64][]byte)}
	var err, unprinted error
	r.ReqSocket, err = spcore.NewReqSocket(spcore.ReqConfig{
		Options: flags.options, RequestTimeout: *timeout, MaxDeliveries: int(*deliveries), Window: spcore.AdaptiveWindow,
		OnReply: func(number uint64, reply []byte, err error) {
			r.settle(number, reply, err)
			if errors.Is(err, spcore.ErrTooLarge) {
				fmt.Fprintf(os.Stderr, "%s: line %d is answered, but not printed: %v\n", program, number, err)
				unprinted, err = errors.New("some replies were too large to print; raise --max-message-size"), nil
			}
			p.settle(number, err)
		},
	})
	if err != nil {
		return err
	}
	defer exitIfStuck(ctx, flags)()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	printed := make(chan error)
	go func() {
		err := r.print()
		stop()
		printed <- err
	}()
	err = p.run(ctx, r)
	r.end()
	return cmp.Or(<-printed, err, unprinted)
}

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
