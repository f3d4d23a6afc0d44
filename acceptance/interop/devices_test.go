package interop

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"go.nanomsg.org/mangos/v3"
	"go.nanomsg.org/mangos/v3/protocol/xpub"
	"go.nanomsg.org/mangos/v3/protocol/xrep"
	"go.nanomsg.org/mangos/v3/protocol/xreq"
	"go.nanomsg.org/mangos/v3/protocol/xsub"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// throughDevices puts a device of each stock library in a row, from the first URL to the last.
func throughDevices(t *testing.T, pattern string) (first, last string) {
	urls := []string{harness.TCPURL(t), harness.IPCURL(t), harness.TCPURL(t), harness.TCPURL(t)}
	harness.StartProgram(t, compileC(t, "testdata/device.c", "nng/nng.h", "-DNNG", "-lnng"), pattern, urls[0], urls[1])
	harness.StartProgram(t, compileC(t, "testdata/device.c", "nanomsg/nn.h", "-lnanomsg"), pattern, urls[1], urls[2])
	newFront, newBack := xrep.NewSocket, xreq.NewSocket
	if pattern == "pubsub" {
		newFront, newBack = xsub.NewSocket, xpub.NewSocket
	}
	front, back := harness.NewMangos(t, newFront), harness.NewMangos(t, newBack)
	harness.Check(t, front.Listen(urls[2]))
	harness.Check(t, back.DialOptions(urls[3], map[string]any{mangos.OptionDialAsynch: true}))
	harness.Check(t, mangos.Device(front, back))
	return urls[0], urls[3]
}

func TestRequestsCrossStockDevices(t *testing.T) {
	t.Parallel()
	first, last := throughDevices(t, "reqrep")
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	rep, err := spcore.NewRepSocket(spcore.RepConfig{})
	harness.Check(t, err)
	t.Cleanup(func() { harness.Abort(rep) })
	harness.Check(t, rep.Listen(last))
	running.Go(func() {
		for job, err := rep.Recv(); err == nil; job, err = rep.Recv() {
			_ = rep.Send(job)
		}
	})
	var clients sync.WaitGroup
	for client := range 2 {
		req, err := spcore.NewReqSocket(spcore.ReqConfig{RequestTimeout: time.Second}) // devices drop what they cannot pass on
		harness.Check(t, err)
		t.Cleanup(func() { harness.Abort(req) })
		harness.Check(t, req.Dial(first))
		clients.Go(func() {
			for i := range 50 {
				want := fmt.Sprint(client, i)
				if got, err := req.Request(kit.Context(t), []byte(want)); string(got) != want {
					t.Errorf("got %q, %v; want %q", got, err, want)
					return
				}
			}
		})
	}
	clients.Wait()
}

func TestPublicationsCrossStockDevices(t *testing.T) {
	t.Parallel()
	first, last := throughDevices(t, "pubsub")
	sub, err := spcore.NewSubSocket(spcore.SubConfig{})
	harness.Check(t, err)
	defer harness.Abort(sub)
	sub.Subscribe("news")
	harness.Check(t, sub.Listen(last))
	pub, err := spcore.NewPubSocket(spcore.PubConfig{})
	harness.Check(t, err)
	defer harness.Abort(pub)
	harness.Check(t, pub.Dial(first))
	kit.Eventually(t, "a message gets through", func() bool {
		harness.Check(t, pub.Send([]byte("news\x00\xff")))
		soon, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		got, _ := sub.RecvContext(soon)
		return string(got) == "news\x00\xff"
	})
}
