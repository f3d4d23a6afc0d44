package spcore_test

import (
	"context"
	"sync"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// A reader stops listening for a moment after each large message. With one message
// under way, a wake-up that is lost in that moment is never made up for.
func TestNoLargeMessageIsOverlookedByASleepingReader(t *testing.T) {
	there, back := newPush(t, spcore.PushConfig{}), newPush(t, spcore.PushConfig{})
	echo, home := newPull(t, spcore.PullConfig{}), newPull(t, spcore.PullConfig{RecvTimeout: kit.Timeout})
	connect(t, there, echo, ipcAddress(t))
	connect(t, back, home, ipcAddress(t))
	var echoing sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	defer echoing.Wait()
	defer stop()
	echoing.Go(func() { _ = echo.Serve(ctx, func(m *spcore.Message) error { return back.Send(m.Data) }) })
	buf := make([]byte, 128<<10)
	for i := range 5000 {
		check(t, there.Send(buf[:32<<10+i%97<<10])) // the sizes vary the timing
		_, err := home.RecvInto(buf)
		check(t, err)
	}
}
