package main

import (
	"context"
	"log"
	"time"

	"go.nanomsg.org/mangos/v3"
	"go.nanomsg.org/mangos/v3/protocol/pub"
	"go.nanomsg.org/mangos/v3/protocol/rep"
	"go.nanomsg.org/mangos/v3/protocol/req"
	"go.nanomsg.org/mangos/v3/protocol/sub"
	"go.nanomsg.org/mangos/v3/protocol/xreq"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// pipelineDepth is the number of requests that a pipeline keeps open.
const pipelineDepth = 64

// patterns opens the ends of PUB/SUB and REQ/REP. PUB and REP listen.
type patterns interface {
	pub(url string, message []byte) mover
	sub(url string) mover
	rep(url string) party
	req(url string) party
	// pipeline's mover waits for one reply, and sends one request.
	pipeline(url string, message []byte) mover
}

type party interface {
	Send(data []byte) error
	Recv() ([]byte, error)
}

func runPattern(lib patterns, role, url string, message []byte, duration time.Duration) {
	switch role {
	case "publisher":
		for send := lib.pub(url, message); ; {
			send()
		}
	case "subscriber":
		recv := lib.sub(url)
		for reportRate(recv, duration); ; {
			recv()
		}
	case "server":
		for s := lib.rep(url); ; {
			check(s.Send(must(s.Recv())))
		}
	case "client":
		s := lib.req(url)
		reportTrips(func() int { check(s.Send(message)); return 1 }, func() int { must(s.Recv()); return 1 }, duration)
	case "pipeline":
		reportRate(lib.pipeline(url, message), duration)
	default:
		log.Fatalf("unknown role %q", role)
	}
}

func (lib spcoreLibrary) pub(url string, message []byte) mover {
	s := must(spcore.NewPubSocket(spcore.PubConfig{Options: lib.options, Wait: lib.wait}))
	check(s.Listen(url))
	return func() int { check(s.Send(message)); return 1 }
}

func (lib spcoreLibrary) sub(url string) mover {
	s := must(spcore.NewSubSocket(spcore.SubConfig{Options: lib.options}))
	s.Subscribe("")
	check(s.Dial(url))
	return func() int { must(s.Recv()); return 1 }
}

func (lib spcoreLibrary) rep(url string) party {
	s := must(spcore.NewRepSocket(spcore.RepConfig{Options: lib.options}))
	check(s.Listen(url))
	return s
}

func (lib spcoreLibrary) req(url string) party {
	s := must(spcore.NewReqSocket(spcore.ReqConfig{Options: lib.options}))
	check(s.Dial(url))
	return s
}

func (lib spcoreLibrary) pipeline(url string, message []byte) mover {
	s := must(spcore.NewReqSocket(spcore.ReqConfig{Options: lib.options, Window: pipelineDepth}))
	check(s.Dial(url))
	ctx, m := context.Background(), &spcore.Message{Data: message}
	return func() int { check(s.SendMessage(ctx, m)); return 1 }
}

func dialMangos(s mangos.Socket, url string) mangos.Socket {
	check(s.DialOptions(url, map[string]any{mangos.OptionDialAsynch: true}))
	return s
}

func (lib mangosLibrary) pub(url string, message []byte) mover {
	s := must(pub.NewSocket())
	check(s.SetOption(mangos.OptionWriteQLen, lib.queue))
	check(s.Listen(url))
	return func() int { check(s.Send(message)); return 1 }
}

func (lib mangosLibrary) sub(url string) mover {
	s := must(sub.NewSocket())
	check(s.SetOption(mangos.OptionReadQLen, lib.queue))
	check(s.SetOption(mangos.OptionSubscribe, ""))
	dialMangos(s, url)
	return func() int { must(s.Recv()); return 1 }
}

func (mangosLibrary) rep(url string) party {
	s := must(rep.NewSocket())
	check(s.Listen(url))
	return s
}

func (mangosLibrary) req(url string) party { return dialMangos(must(req.NewSocket()), url) }

func (mangosLibrary) pipeline(url string, message []byte) mover {
	s := dialMangos(must(xreq.NewSocket()), url)
	request := append([]byte{0x80, 0, 0, 0}, message...) // a raw socket adds no ID
	for range pipelineDepth {
		check(s.Send(request))
	}
	return func() int { must(s.Recv()); check(s.Send(request)); return 1 }
}
