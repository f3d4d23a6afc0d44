package spcore_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

// setup is one way to join two sockets.
type setup struct {
	scheme  string
	acks    spcore.AckMode
	options spcore.Options
}

func (s setup) address(t *testing.T) string {
	switch s.scheme {
	case "ipc", "unix":
		return strings.Replace(ipcAddress(t), "ipc", s.scheme, 1)
	case "inproc", "abstract":
		return s.scheme + "://" + rand.Text()
	}
	address := s.scheme + "://" + kit.FreeAddress(t)
	if strings.HasSuffix(s.scheme, "6") {
		address = strings.Replace(address, "127.0.0.1", "[::1]", 1)
	}
	return address
}

func (s setup) push(t *testing.T) *spcore.PushSocket {
	return newPush(t, spcore.PushConfig{Options: s.options, Acks: s.acks})
}

func (s setup) pull(t *testing.T) *spcore.PullSocket {
	return newPull(t, spcore.PullConfig{Options: s.options, Acks: s.acks})
}

func (s setup) pair(t *testing.T) (*spcore.PushSocket, *spcore.PullSocket) {
	push, pull := s.push(t), s.pull(t)
	connect(t, push, pull, s.address(t))
	return push, pull
}

// TestConformance runs one suite over every transport, kind of link and kind of worker.
func TestConformance(t *testing.T) {
	schemes := []string{"tcp", "tcp4", "tls+tcp", "ws", "wss", "ipc", "unix", "inproc"}
	if l, err := net.Listen("tcp6", "[::1]:0"); err == nil {
		l.Close()
		schemes = append(schemes, "tcp6", "wss6")
	}
	cpus, _ := spcore.AllowedCPUs()
	if runtime.GOOS == "linux" {
		schemes = append(schemes, "abstract")
	}
	tls := mutualTLS(t)
	for _, scheme := range schemes {
		for link, acks := range map[string]spcore.AckMode{"plain": spcore.AcksOff, "acked": spcore.AcksRequired} {
			for worker, cpus := range map[string][]int{"unpinned": nil, "pinned": cpus[:min(len(cpus), 2)]} {
				s := setup{scheme, acks, spcore.Options{CPUs: cpus, TLS: tls, SocketBufferSize: 128 << 10, ReconnectMin: time.Millisecond}}
				t.Run(fmt.Sprint(scheme, "/", link, "/", worker), func(t *testing.T) {
					t.Parallel()
					t.Run("Sizes", s.sizes)
					t.Run("Backpressure", s.backpressure)
					t.Run("PushListensAndPullRedials", s.redial)
					t.Run("CloseDelivers", s.closeDelivers)
					t.Run("DrainLosesNothing", s.drain)
					t.Run("Oversize", s.oversize)
					if acks == spcore.AcksOff {
						t.Run("Survey", s.survey)
					}
				})
			}
		}
	}
}

func (s setup) sizes(t *testing.T) {
	is := is.New(t)
	push, pull := s.pair(t)
	is.Equal(pull.Stats().Peers[0].Acknowledged, s.acks != spcore.AcksOff)
	for _, size := range []int{0, 1, 4096, 65536, 1<<20 + 1} {
		data := make([]byte, size)
		_, _ = rand.Read(data)
		is.NoErr(push.SendContext(kit.Context(t), data))
		is.True(recv(t, pull) == string(data))

		m := spcore.NewMessage(size)
		copy(m.Data, data)
		is.NoErr(push.SendMessage(kit.Context(t), m))
		m = recvUnconfirmed(t, pull, 1)[0]
		is.True(bytes.Equal(m.Data, data))
		m.Receipt().Ack()
		m.Release()
	}
	is.NoErr(push.Flush(kit.Context(t)))
}

func (s setup) backpressure(t *testing.T) {
	push, pull := s.pair(t)
	for i := range fill(t, push, 3000) {
		is.New(t).Equal(unpadded([]byte(recv(t, pull))), i)
	}
	sendNumbers(t, push, 0, 1)
	expectNumbers(t, pull, 0, 1)
}

func (s setup) redial(t *testing.T) {
	address, pull := s.address(t), s.pull(t)
	check(t, pull.Dial(address))
	for round := range 2 {
		push := s.push(t)
		listen(t, push, address)
		sendNumbers(t, push, round, round+1)
		expectNumbers(t, pull, round, round+1)
		check(t, push.Close())
	}
}

func (s setup) closeDelivers(t *testing.T) {
	push, pull := s.pair(t)
	sendNumbers(t, push, 0, 1000)
	closed := make(chan error)
	go func() { closed <- push.Close() }()
	expectNumbers(t, pull, 0, 1000)
	check(t, <-closed)
}

// drain stops a worker whose buffers are all full. Another gets exactly the rest.
func (s setup) drain(t *testing.T) {
	is := is.New(t)
	push, pull := s.pair(t)
	sent := fill(t, push, 3000)
	is.Equal(unpadded([]byte(recv(t, pull))), 0)
	pull.Drain()
	next := 1
	for ; ; next++ {
		data, err := pull.RecvTimeout(kit.Timeout)
		if errors.Is(err, io.EOF) {
			break
		}
		is.NoErr(err)
		is.Equal(unpadded(data), next)
	}
	is.NoErr(pull.Close())

	successor := s.pull(t)
	connect(t, push, successor, s.address(t))
	for ; next < sent; next++ {
		is.Equal(unpadded([]byte(recv(t, successor))), next)
	}
	is.NoErr(push.Flush(kit.Context(t)))
}

func (s setup) oversize(t *testing.T) {
	is, log := is.New(t), kit.NewLog(t)
	push := s.push(t)
	s.options.MaxMessageSize, s.options.Logger = 1000, log.Logger()
	pull := s.pull(t)
	connect(t, push, pull, s.address(t))

	err := push.Send(make([]byte, 100_000))
	if s.acks == spcore.AcksOff {
		is.NoErr(err)
		log.Await(t, "too large", "size=100000", "limit=1000", "peer=")
	} else {
		is.True(errors.Is(err, spcore.ErrTooLarge))
		is.True(strings.Contains(err.Error(), "100000 bytes") && strings.Contains(err.Error(), "accepts 1000"))
	}
	is.NoErr(push.Send(make([]byte, 1000)))
	is.Equal(len(recv(t, pull)), 1000)
}

func (s setup) survey(t *testing.T) {
	surveyor := newSurveyor(t, spcore.SurveyorConfig{Options: s.options})
	respondent := newRespondent(t, spcore.RespondentConfig{Options: s.options})
	connect(t, respondent, surveyor, s.address(t))
	check(t, surveyor.Send([]byte("question")))
	answer(t, respondent, "question", "answer")
	expectReply(t, surveyor, "answer")
}
