package spcore_test

import (
	"context"
	"fmt"
	"strings"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// With Wait, a publisher holds its messages until there is a subscriber, and drops none.
func ExamplePubSocket() {
	pub, err := spcore.NewPubSocket(spcore.PubConfig{Wait: true})
	must(err)
	defer pub.Close()
	must(pub.Listen("tcp://127.0.0.1:0"))

	sub, err := spcore.NewSubSocket(spcore.SubConfig{})
	must(err)
	defer sub.Close()
	sub.Subscribe("weather ")
	must(sub.Dial(pub.Addresses()[0]))

	must(pub.Send([]byte("sport 2:1")))
	must(pub.Send([]byte("weather rain")))
	news, err := sub.Recv()
	must(err)
	fmt.Printf("%s\n", news)
	// Output: weather rain
}

// Contexts share one connection, and each has its own subscriptions.
func ExampleSubSocket() {
	sub, err := spcore.NewSubSocket(spcore.SubConfig{})
	must(err)
	defer sub.Close()
	must(sub.Listen("inproc://log"))
	alarms, all := sub.NewContext(), sub.NewContext()
	alarms.Subscribe("error", "panic")
	all.Subscribe("")

	pub, err := spcore.NewPubSocket(spcore.PubConfig{})
	must(err)
	defer pub.Close()
	must(pub.Dial("inproc://log"))
	must(pub.WaitPeers(context.Background(), 1)) // what is sent to nobody is gone
	must(pub.Send([]byte("info started")))
	must(pub.Send([]byte("error disk full")))

	for _, reader := range []*spcore.SubContext{all, alarms} {
		line, err := reader.Recv()
		must(err)
		fmt.Printf("%s\n", line)
	}
	// Output:
	// info started
	// error disk full
}

// SendMessage keeps many requests under way. Each is sent again until some worker has answered it.
func ExampleReqSocket() {
	ctx := context.Background()
	req, err := spcore.NewReqSocket(spcore.ReqConfig{
		Window:  spcore.AdaptiveWindow,
		OnReply: func(tag uint64, reply []byte, err error) { fmt.Println(tag, string(reply), err) },
	})
	must(err)
	defer req.Close()
	must(req.Listen("inproc://jobs"))

	worker, err := spcore.NewRepSocket(spcore.RepConfig{})
	must(err)
	defer worker.Close()
	must(worker.Dial("inproc://jobs"))
	go func() {
		for job, err := worker.Recv(); err == nil; job, err = worker.Recv() {
			_ = worker.Send(append(job, "d"...))
		}
	}()

	for i, job := range []string{"resize", "encode"} {
		must(req.SendMessage(ctx, &spcore.Message{Data: []byte(job), Tag: uint64(i)}))
	}
	must(req.Flush(ctx))
	// Output:
	// 0 resized <nil>
	// 1 encoded <nil>
}

// A server handles as many requests at a time as it has contexts.
func ExampleRepSocket() {
	server, err := spcore.NewRepSocket(spcore.RepConfig{})
	must(err)
	defer server.Close()
	must(server.Listen("inproc://upper"))
	for range 4 {
		c := server.NewContext()
		go func() {
			for text, err := c.Recv(); err == nil; text, err = c.Recv() {
				_ = c.Send([]byte(strings.ToUpper(string(text))))
			}
		}()
	}

	client, err := spcore.NewReqSocket(spcore.ReqConfig{})
	must(err)
	defer client.Close()
	must(client.Dial("inproc://upper"))
	reply, err := client.Request(context.Background(), []byte("hello"))
	must(err)
	fmt.Printf("%s\n", reply)
	// Output: HELLO
}
