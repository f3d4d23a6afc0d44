package spcore_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

const (
	// So many peers are there at a time, and each is replaced so often.
	churnPeers, churnRounds = 3, 8
	// A peer that has joined stays for up to churnStay.
	churnStay = 4 * time.Millisecond
)

// churnSizes has a size for each way in which a message reaches the kernel.
var churnSizes = []int{8, 8, 100, 100, 1000, 5000, 40_000}

// A streamer is a socket, and one step of its part in a stream.
type streamer struct {
	socket
	step func(ctx context.Context) error
	// flush, if set, waits until every message that a step has sent is confirmed.
	flush func(ctx context.Context) error
}

// A churn is one run: a socket that stays, and the peers that come and go.
type churn struct {
	t       *testing.T
	options spcore.Options

	mu        sync.Mutex
	random    *rand.Rand
	sent      int
	accepted  map[int]bool // by the sockets that confirm
	confirmed map[int]int
	received  map[int]bool
	newest    int // of the received
}

// churnPatterns has the two ends of each kind of link. A lossless sender gets each message to some peer.
var churnPatterns = []struct {
	name             string
	sender, receiver func(*churn) streamer
	lossless         bool
}{
	{"plain", pushing(spcore.AcksOff, spcore.CompressionOff), pulling(spcore.AcksOff), false},
	{"acked", pushing(spcore.AcksRequired, spcore.CompressionOff), pulling(spcore.AcksRequired), true},
	{"compressed", pushing(spcore.AcksRequired, spcore.CompressionS2), pulling(spcore.AcksRequired), true},
	{"pub", (*churn).publishing, (*churn).subscribing, false},
	{"waiting pub", (*churn).publishingAll, (*churn).subscribing, false},
	{"req", (*churn).requesting, (*churn).replying, true},
	{"survey", (*churn).surveying, (*churn).responding, false},
}

// TestChurn has peers join and hang up at random moments of a full-speed stream.
// SP_TEST_SEED chooses another series of sizes, stays and ways to leave.
func TestChurn(t *testing.T) {
	seed, _ := strconv.ParseUint(os.Getenv("SP_TEST_SEED"), 10, 64)
	t.Log("seed", seed)
	tls, run := mutualTLS(t), uint64(0)
	cpus, _ := spcore.AllowedCPUs()
	setups := map[string]setup{"pinned": {scheme: "tcp", options: spcore.Options{CPUs: cpus[:min(len(cpus), 1)]}}}
	names := []string{"pinned", "tcp", "tls+tcp", "ws", "wss", "ipc", "inproc"}
	for _, scheme := range names[1:] {
		setups[scheme] = setup{scheme: scheme, options: spcore.Options{TLS: tls}}
	}
	for _, pattern := range churnPatterns {
		for _, name := range names {
			for _, stays := range []string{"sender", "receiver"} {
				run++
				random := rand.New(rand.NewPCG(seed, run))
				t.Run(pattern.name+"/"+name+"/"+stays+" stays", func(t *testing.T) {
					c := &churn{
						t: t, options: setups[name].options, random: random,
						accepted: map[int]bool{}, confirmed: map[int]int{}, received: map[int]bool{},
					}
					c.options.SocketBufferSize, c.options.MaxQueueBytes = 128<<10, 1<<20
					if stays == "sender" {
						c.run(pattern.sender, pattern.receiver, setups[name].address(t))
						c.expectSettled(pattern.lossless)
					} else {
						c.run(pattern.receiver, pattern.sender, setups[name].address(t))
						c.expectSettled(false)
					}
				})
			}
		}
	}
}

func (c *churn) run(newStayer, newPeer func(*churn) streamer, address string) {
	t, stayer := c.t, newStayer(c)
	check(t, stayer.Listen(address))
	stopStayer := c.stream(stayer)
	defer stopStayer()
	var peers sync.WaitGroup
	for range churnPeers {
		peers.Go(func() {
			for range churnRounds {
				c.visit(newPeer(c), address)
			}
		})
	}
	peers.Wait()

	// The stream must go on with a peer that stays.
	last := newPeer(c)
	check(t, last.Dial(address))
	stopLast := c.stream(last)
	defer stopLast()
	c.mu.Lock()
	fresh := c.sent
	c.mu.Unlock()
	kit.Eventually(t, "a new message arrives", func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.newest > fresh || t.Failed()
	})
	if stopStayer(); stayer.flush != nil {
		check(t, stayer.flush(kit.Context(t)))
	}
	stopLast()
	abort(last)
	abort(stayer)
	if peers := stayer.Peers(); peers != 0 {
		t.Errorf("a closed socket counts %d peers", peers)
	}
}

// stream repeats p's step until the result is called.
func (c *churn) stream(p streamer) (stop func()) {
	ctx, cancel := context.WithCancel(c.t.Context())
	var stepping sync.WaitGroup
	stepping.Go(func() {
		for ctx.Err() == nil {
			if err := p.step(ctx); err != nil && ctx.Err() == nil {
				if !errors.Is(err, spcore.ErrClosed) {
					c.t.Error(err)
				}
				return
			}
		}
	})
	return func() {
		cancel()
		stepping.Wait()
	}
}

// visit is the whole life of one peer. Some leave during their handshake, and some try to leave in good order.
func (c *churn) visit(p streamer, address string) {
	defer c.stream(p)()
	err := p.Dial(address)
	if err == nil && c.draw(8) > 0 {
		err = p.WaitPeers(kit.Context(c.t), 1)
	}
	if err != nil {
		c.t.Error(err)
	}
	<-time.After(time.Duration(c.draw(int(churnStay))))
	leaving, cancel := context.WithTimeout(c.t.Context(), time.Duration(c.draw(2))*churnStay)
	defer cancel()
	_ = p.Shutdown(leaving) // it may well leave messages behind
}

func (c *churn) draw(n int) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.random.IntN(n)
}

func (c *churn) message() *spcore.Message {
	m := spcore.NewMessage(churnSizes[c.draw(len(churnSizes))])
	c.mu.Lock()
	defer c.mu.Unlock()
	m.Tag = uint64(c.sent)
	copy(m.Data, padded(c.sent, 4))
	copy(m.Data[len(m.Data)-4:], m.Data[:4])
	c.sent++
	return m
}

// sending is the step of a socket that confirms each message that it accepts.
func (c *churn) sending(send func(context.Context, *spcore.Message) error) func(context.Context) error {
	return func(ctx context.Context) error {
		m := c.message()
		n := int(m.Tag)
		err := send(ctx, m)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.accepted[n] = err == nil
		return err
	}
}

func (c *churn) confirm(tag uint64, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.confirmed[int(tag)]++
	if err != nil && !errors.Is(err, spcore.ErrClosed) && !errors.Is(err, spcore.ErrTooLarge) {
		c.t.Errorf("message %d: %v", tag, err)
	}
}

// receiving is the step of a socket that calls answer for each message.
func (c *churn) receiving(recv func(context.Context) (*spcore.Message, error), answer func(*spcore.Message) error) func(context.Context) error {
	return func(ctx context.Context) error {
		m, err := recv(ctx)
		if err != nil {
			return err
		}
		defer m.Release()
		if unpadded(m.Data) != unpadded(m.Data[len(m.Data)-4:]) {
			return errors.New("a message ends as another one")
		}
		c.mu.Lock()
		n := unpadded(m.Data)
		c.received[n], c.newest = true, max(c.newest, n)
		c.mu.Unlock()
		return answer(m)
	}
}

func (c *churn) expectSettled(lossless bool) {
	for n, accepted := range c.accepted {
		if times := c.confirmed[n]; accepted && times != 1 || !accepted && times != 0 {
			c.t.Fatalf("message %d (accepted: %t) was confirmed %d times", n, accepted, times)
		}
		if lossless && accepted && !c.received[n] {
			c.t.Fatalf("message %d is lost", n)
		}
	}
}

func pushing(acks spcore.AckMode, compression spcore.Compression) func(*churn) streamer {
	return func(c *churn) streamer {
		cfg := spcore.PushConfig{Options: c.options, Acks: acks, OnConfirm: c.confirm}
		cfg.Compression = compression
		push := newPush(c.t, cfg)
		return streamer{push, c.sending(push.SendMessage), push.Flush}
	}
}

func pulling(acks spcore.AckMode) func(*churn) streamer {
	return func(c *churn) streamer {
		pull := newPull(c.t, spcore.PullConfig{Options: c.options, Acks: acks})
		return streamer{socket: pull, step: c.receiving(pull.RecvMessage, func(m *spcore.Message) error { m.Receipt().Ack(); return nil })}
	}
}

func (c *churn) publishing() streamer {
	pub := newPub(c.t, spcore.PubConfig{Options: c.options})
	return streamer{socket: pub, step: func(ctx context.Context) error {
		if err := pub.WaitPeers(ctx, 1); err != nil {
			return err
		}
		return pub.SendMessage(ctx, c.message())
	}}
}

func (c *churn) publishingAll() streamer {
	pub := newPub(c.t, spcore.PubConfig{Options: c.options, Wait: true, OnConfirm: c.confirm})
	return streamer{pub, c.sending(pub.SendMessage), pub.Flush}
}

func (c *churn) subscribing() streamer {
	sub := open(c.t, spcore.NewSubSocket, spcore.SubConfig{Options: c.options})
	sub.Subscribe("")
	return streamer{socket: sub, step: c.receiving(sub.RecvMessage, func(*spcore.Message) error { return nil })}
}

func (c *churn) requesting() streamer {
	req := newReq(c.t, spcore.ReqConfig{Options: c.options, OnReply: func(tag uint64, _ []byte, err error) { c.confirm(tag, err) }})
	return streamer{req, c.sending(req.SendMessage), req.Flush}
}

func (c *churn) replying() streamer {
	rep := newRep(c.t, spcore.RepConfig{Options: c.options, Raw: true, SkipResends: true})
	return streamer{socket: rep, step: c.receiving(rep.RecvMessage, func(m *spcore.Message) error {
		return rep.SendMessage(&spcore.Message{Header: m.Header, Data: m.Data[:4]})
	})}
}

func (c *churn) surveying() streamer {
	surveyor := newSurveyor(c.t, spcore.SurveyorConfig{Options: c.options, SurveyTime: churnStay})
	return streamer{socket: surveyor, step: func(ctx context.Context) error {
		if err := surveyor.WaitPeers(ctx, 1); err != nil {
			return err
		}
		if err := surveyor.SendMessage(c.message()); err != nil {
			return err
		}
		// The respondent may leave before it replies.
		if _, err := surveyor.RecvContext(ctx); !errors.Is(err, spcore.ErrTimeout) && !errors.Is(err, spcore.ErrState) {
			return err
		}
		return nil
	}}
}

func (c *churn) responding() streamer {
	respondent := newRespondent(c.t, spcore.RespondentConfig{Options: c.options})
	return streamer{socket: respondent, step: c.receiving(respondent.RecvMessage, func(m *spcore.Message) error { return respondent.Send(m.Data) })}
}
