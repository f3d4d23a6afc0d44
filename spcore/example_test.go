package spcore_test

import (
	"context"
	"fmt"
	"log"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// A PUSH socket gives messages to its workers in turn.
func ExamplePushSocket() {
	push, err := spcore.NewPushSocket(spcore.PushConfig{})
	must(err)
	defer push.Close()
	must(push.Listen("tcp://127.0.0.1:0"))

	var workers []*spcore.PullSocket
	for i := range 2 {
		worker, err := spcore.NewPullSocket(spcore.PullConfig{})
		must(err)
		defer worker.Close()
		must(worker.Dial(push.Addresses()[0]))
		must(push.WaitPeers(context.Background(), i+1))
		workers = append(workers, worker)
	}

	for i, task := range []string{"resize", "encode", "upload"} {
		must(push.Send([]byte(task)))
		got, err := workers[i%2].Recv()
		must(err)
		fmt.Printf("worker %d: %s\n", i%2, got)
	}
	// Output:
	// worker 0: resize
	// worker 1: encode
	// worker 0: upload
}

// On an acknowledged link, a message is delivered when the worker says so.
// Had this worker died before its Ack, another would have got the task.
func ExamplePullSocket() {
	ctx := context.Background()
	pull, err := spcore.NewPullSocket(spcore.PullConfig{Acks: spcore.AcksAuto})
	must(err)
	defer pull.Close()
	must(pull.Listen("inproc://tasks"))

	push, err := spcore.NewPushSocket(spcore.PushConfig{Acks: spcore.AcksRequired})
	must(err)
	defer push.Close()
	must(push.Dial("inproc://tasks"))
	must(push.Send([]byte("resize")))

	task, err := pull.RecvMessage(ctx)
	must(err)
	fmt.Printf("working on %s\n", task.Data)
	task.Receipt().Ack()
	task.Release()

	must(push.Flush(ctx))
	fmt.Println("confirmed")
	// Output:
	// working on resize
	// confirmed
}

// A surveyor collects replies until its survey time is over.
func ExampleSurveyorSocket() {
	surveyor, err := spcore.NewSurveyorSocket(spcore.SurveyorConfig{})
	must(err)
	defer surveyor.Close()
	must(surveyor.Listen("inproc://fleet"))

	node, err := spcore.NewRespondentSocket(spcore.RespondentConfig{})
	must(err)
	defer node.Close()
	must(node.Dial("inproc://fleet"))
	must(surveyor.WaitPeers(context.Background(), 1))

	must(surveyor.Send([]byte("load?")))
	_, err = node.Recv()
	must(err)
	must(node.Send([]byte("0.42")))

	for {
		reply, err := surveyor.Recv()
		if err != nil {
			break
		}
		fmt.Printf("%s\n", reply)
	}
	// Output: 0.42
}

// A respondent answers surveys until it is closed.
func ExampleRespondentSocket() {
	node, err := spcore.NewRespondentSocket(spcore.RespondentConfig{})
	must(err)
	defer node.Close()
	must(node.Listen("inproc://node"))
	go func() {
		for {
			question, err := node.Recv()
			if err != nil {
				return
			}
			_ = node.Send(append(question, " pong"...))
		}
	}()

	surveyor, err := spcore.NewSurveyorSocket(spcore.SurveyorConfig{})
	must(err)
	defer surveyor.Close()
	must(surveyor.Dial("inproc://node"))
	must(surveyor.WaitPeers(context.Background(), 1))
	must(surveyor.Send([]byte("ping")))
	reply, err := surveyor.Recv()
	must(err)
	fmt.Printf("%s\n", reply)
	// Output: ping pong
}
