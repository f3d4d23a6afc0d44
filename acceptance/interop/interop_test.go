package interop

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/matryer/is"
	"go.nanomsg.org/mangos/v3"
	"go.nanomsg.org/mangos/v3/protocol/xrespondent"
	"go.nanomsg.org/mangos/v3/protocol/xsurveyor"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// TestInterop has each stock peer meet each of our sockets, on every transport
// that it has, listening and dialing. Acks are on auto, as in the connector.
func TestInterop(t *testing.T) {
	t.Parallel()
	ca := kit.NewCA(t)
	id := ca.Issue(t, "localhost", time.Hour)
	// This is longer than some peers' WebSocket fragments.
	long := strings.Repeat("0123456789", 9000)
	for name, c := range map[string]struct {
		peer    stockPeer
		schemes []string
	}{
		"mangos":  {mangosPeer, []string{"tcp", "ipc", "tls+tcp", "ws", "wss"}},
		"nngcat":  {catPeer("nngcat"), []string{"tcp", "ipc", "abstract", "tls+tcp", "ws", "wss"}},
		"nanocat": {catPeer("nanocat"), []string{"tcp", "ipc", "ws"}},
	} {
		for _, scheme := range c.schemes {
			for _, peerListens := range []bool{true, false} {
				run := func(direction string, test func(*testing.T, meeting, spcore.Options)) {
					t.Run(fmt.Sprintf("%s/%s/peerListens=%t/%s", name, scheme, peerListens, direction), func(t *testing.T) {
						t.Parallel()
						m := meeting{scheme + "://" + kit.FreeAddress(t), peerListens, ca, id}
						options := spcore.Options{Logger: kit.NewLog(t).Logger(), ReconnectMax: 50 * time.Millisecond}
						switch {
						case scheme == "abstract":
							kit.LinuxOnly(t)
							fallthrough
						case scheme == "ipc":
							m.url = strings.Replace(harness.IPCURL(t), "ipc", scheme, 1)
						case harness.UsesTLS(m.url):
							m.url = strings.Replace(m.url, "127.0.0.1", "localhost", 1)
							options.TLS = spcore.TLSConfig{CAFile: ca.CertFile, CertFile: id.CertFile, KeyFile: id.KeyFile}
						}
						test(t, m, options)
					})
				}
				run("push", func(t *testing.T, m meeting, options spcore.Options) {
					push, err := spcore.NewPushSocket(spcore.PushConfig{Options: options, Acks: spcore.AcksAuto})
					harness.Check(t, err)
					got := m.meet(t, push, c.peer, "pull", "")
					harness.SendNumbers(t, push, 0, 100)
					harness.Check(t, push.Send([]byte(long)))
					harness.Check(t, push.Close())
					got.Await(t, long)
					is.New(t).True(strings.HasPrefix(strings.ReplaceAll(got.String(), "\n", ""), strings.ReplaceAll(harness.Lines(0, 100), "\n", "")))
				})
				run("pull", func(t *testing.T, m meeting, options spcore.Options) {
					pull, err := spcore.NewPullSocket(spcore.PullConfig{Options: options, Acks: spcore.AcksAuto, RecvTimeout: kit.Timeout})
					harness.Check(t, err)
					m.meet(t, pull, c.peer, "push", long)
					is.New(t).True(harness.Recv(t, pull) == long)
				})
				run("pub", func(t *testing.T, m meeting, options spcore.Options) {
					pub, err := spcore.NewPubSocket(spcore.PubConfig{Options: options, Wait: true})
					harness.Check(t, err)
					got := m.meet(t, pub, c.peer, "sub", "012")
					harness.Check(t, errors.Join(pub.Send([]byte("unwanted")), pub.Send([]byte(long)), pub.Close()))
					got.Await(t, long)
					is.New(t).Equal(got.Count("unwanted"), 0)
				})
				run("sub", func(t *testing.T, m meeting, options spcore.Options) {
					sub, err := spcore.NewSubSocket(spcore.SubConfig{Options: options})
					harness.Check(t, err)
					sub.Subscribe("012")
					m.meet(t, sub, c.peer, "pub", long)
					is.New(t).True(harness.Next(t, sub) == long)
				})
				run("req", func(t *testing.T, m meeting, options spcore.Options) {
					var answered atomic.Int32
					req, err := spcore.NewReqSocket(spcore.ReqConfig{Options: options, Window: spcore.AdaptiveWindow, OnReply: func(_ uint64, reply []byte, _ error) {
						if string(reply) == "answer" {
							answered.Add(1)
						}
					}})
					harness.Check(t, err)
					got := m.meet(t, req, c.peer, "rep", "answer")
					for _, job := range append(slices.Repeat([]string{"job"}, 99), long) {
						harness.Check(t, req.SendMessage(kit.Context(t), &spcore.Message{Data: []byte(job)}))
					}
					harness.Check(t, req.Flush(kit.Context(t)))
					is.New(t).Equal(answered.Load(), int32(100))
					got.Await(t, long)
				})
				run("rep", func(t *testing.T, m meeting, options spcore.Options) {
					rep, err := spcore.NewRepSocket(spcore.RepConfig{Options: options})
					harness.Check(t, err)
					got := m.meet(t, rep, c.peer, "req", "question")
					question, err := rep.RecvContext(kit.Context(t))
					harness.Check(t, err)
					is.New(t).Equal(string(question), "question")
					harness.Check(t, rep.Send([]byte(long)))
					got.Await(t, long)
				})
				run("surveyor", func(t *testing.T, m meeting, options spcore.Options) {
					s, err := spcore.NewSurveyorSocket(spcore.SurveyorConfig{Options: options})
					harness.Check(t, err)
					got := m.meet(t, s, c.peer, "respondent", "answer")
					kit.Eventually(t, "a reply comes", func() bool {
						harness.Check(t, s.Send([]byte("question")))
						reply, _ := s.Recv()
						return string(reply) == "answer"
					})
					got.Await(t, "question")
				})
				run("respondent", func(t *testing.T, m meeting, options spcore.Options) {
					s, err := spcore.NewRespondentSocket(spcore.RespondentConfig{Options: options})
					harness.Check(t, err)
					got := m.meet(t, s, c.peer, "surveyor", "question")
					question, err := s.RecvContext(kit.Context(t))
					harness.Check(t, err)
					is.New(t).Equal(string(question), "question")
					harness.Check(t, s.Send([]byte("answer")))
					got.Await(t, "answer")
				})
			}
		}
	}
}

// A frame above 1 MiB would make NNG close the connection.
func TestLargeMessageReachesNNGOverWebSocket(t *testing.T) {
	t.Parallel()
	push, err := spcore.NewPushSocket(spcore.PushConfig{})
	harness.Check(t, err)
	got := meeting{url: "ws://" + kit.FreeAddress(t) + "/work"}.meet(t, push, catPeer("nngcat"), "pull", "")
	harness.Check(t, push.Send(append(bytes.Repeat([]byte{'x'}, 3<<20), "end"...)))
	got.Await(t, "xend")
	is.New(t).Equal(strings.Count(got.String(), "x"), 3<<20)
}

// NNG 1.5 stops serving an ipc address after a connection that hangs up unread.
func TestProbingALiveSocketDoesNotHarmNNG(t *testing.T) {
	t.Parallel()
	m := meeting{url: harness.IPCURL(t), peerListens: true}
	push, err := spcore.NewPushSocket(spcore.PushConfig{})
	harness.Check(t, err)
	got := m.meet(t, push, catPeer("nngcat"), "pull", "")
	is.New(t).True(push.Listen(m.url) != nil)
	harness.Check(t, harness.DialPush(t, m.url, spcore.PushConfig{}).SendTimeout([]byte("still there"), kit.Timeout))
	got.Await(t, "still there")
}

func TestSurveysCrossOurDeviceAndMangos(t *testing.T) {
	t.Parallel()
	for _, order := range [][]string{{"ours", "mangos"}, {"mangos", "ours"}} {
		t.Run(strings.Join(order, "-"), func(t *testing.T) {
			t.Parallel()
			urls := []string{harness.TCPURL(t), harness.TCPURL(t), harness.TCPURL(t)}
			at := slices.Index(order, "mangos")
			theirFront, theirBack := harness.NewMangos(t, xrespondent.NewSocket), harness.NewMangos(t, xsurveyor.NewSocket)
			harness.Check(t, theirFront.Listen(urls[at]))
			harness.Check(t, theirBack.DialOptions(urls[at+1], map[string]any{mangos.OptionDialAsynch: true}))
			harness.Check(t, mangos.Device(theirFront, theirBack))

			at = slices.Index(order, "ours")
			front, err := spcore.NewRespondentSocket(spcore.RespondentConfig{Raw: true})
			harness.Check(t, err)
			defer front.Close()
			back, err := spcore.NewSurveyorSocket(spcore.SurveyorConfig{Raw: true})
			harness.Check(t, err)
			defer back.Close()
			harness.Check(t, front.Listen(urls[at]))
			harness.Check(t, back.Dial(urls[at+1]))
			var forwarding sync.WaitGroup
			t.Cleanup(forwarding.Wait)
			forwarding.Go(func() { _ = spcore.ForwardSurveys(t.Context(), front, back) })

			catPeer("nanocat")(t, meeting{url: urls[2], peerListens: true}, "respondent", "answer")
			catPeer("nngcat")(t, meeting{url: urls[0]}, "surveyor", "question").Await(t, "answer")
		})
	}
}

// This is the main job: the binary between stock programs.
func TestBinaryReceivesFromAndSpreadsOverStockPeers(t *testing.T) {
	t.Parallel()
	for name, peer := range map[string]stockPeer{"nngcat": catPeer("nngcat"), "nanocat": catPeer("nanocat"), "mangos": mangosPeer} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			in, out := harness.TCPURL(t), harness.TCPURL(t)
			var workers []*kit.Log
			for range 3 {
				workers = append(workers, peer(t, meeting{url: out}, "pull", ""))
			}
			s := harness.StartSender(t, harness.Settings{"urls": out, "mode": "listen", "minPeers": "3", "workers.cpus": "auto"})
			records := harness.Numbered(300)
			for i := range records {
				records[i] = harness.RawRecord(fmt.Sprint(i), []byte("job"))
			}
			harness.Check(t, s.Write(records...))
			s.ExpectAcked(t, records)
			harness.Check(t, s.Stop(kit.Context(t)))
			for _, got := range workers {
				kit.Eventually(t, "each worker has a third", func() bool { return strings.Count(got.String(), "job") == 100 })
			}

			w := harness.StartWorker(t, harness.Settings{"urls": in}, harness.HoldAcks)
			peer(t, meeting{url: in}, "push", "hello")
			is.New(t).Equal(harness.Payload(w.Await(t, 1)[0]), "hello")
		})
	}
}
