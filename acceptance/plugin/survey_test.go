package plugin

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func dialRespondent(t *testing.T, url string, cfg spcore.RespondentConfig) *spcore.RespondentSocket {
	s, err := spcore.NewRespondentSocket(cfg)
	harness.Check(t, err)
	t.Cleanup(func() { harness.Abort(s) })
	harness.Check(t, s.Dial(url))
	return s
}

func TestSourcePollsAFleet(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	w := harness.StartWorker(t, harness.Settings{"urls": url, "protocol": "surveyor", "survey.body": "load?", "survey.interval": "1h", "survey.time": "1m"}, harness.Pipeline{})
	node := dialRespondent(t, url, spcore.RespondentConfig{Raw: true})
	survey, err := node.RecvMessage(kit.Context(t)) // the first survey has waited for a peer
	is.NoErr(err)
	is.Equal(string(survey.Data), "load?")
	for _, reply := range []string{"0", "1"} {
		is.NoErr(node.SendMessage(&spcore.Message{Header: survey.Header, Data: []byte(reply)}))
	}
	records := w.Await(t, 2)
	harness.ExpectInOrder(t, records, 2)
	is.True(records[0].Metadata["sp.survey.id"] != "" && records[0].Metadata["sp.peer"] != "")
	is.Equal(records[0].Metadata["sp.survey.id"], records[1].Metadata["sp.survey.id"])
	is.NoErr(w.Stop(kit.Context(t)))
}

func TestNoSurveyStartsWhileTheWindowIsFull(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	w := harness.StartWorker(t, harness.Settings{"urls": url, "protocol": "surveyor", "survey.interval": "20ms", "survey.time": "1m", "maxInFlight": "1"}, harness.HoldAcks)
	node := dialRespondent(t, url, spcore.RespondentConfig{})
	_, err := node.RecvContext(kit.Context(t))
	is.NoErr(err)
	is.NoErr(node.Send(nil))
	record := w.Await(t, 1)[0]
	// The surveys that were under way run out; at one per interval they never would.
	for err == nil {
		ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
		_, err = node.RecvContext(ctx)
		cancel()
		is.True(node.Stats().Plain.Received < 200)
	}
	is.NoErr(w.Ack(record.Position))
	_, err = node.RecvContext(kit.Context(t))
	is.NoErr(err)
}

func TestDestinationNeedsAQuorum(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	s := harness.StartSender(t, harness.Settings{"urls": url, "mode": "listen", "protocol": "surveyor", "survey.quorum": "2", "survey.time": "3s"})
	is.NoErr(s.Write(harness.Numbered(3)...))
	nodes := []*spcore.RespondentSocket{dialRespondent(t, url, spcore.RespondentConfig{Raw: true})}
	s.Log.Await(t, "waiting for a worker")
	nodes = append(nodes, dialRespondent(t, url, spcore.RespondentConfig{Raw: true}))

	// All three are open at once. Replies come last first, and for record 1 twice from one peer.
	for i, replies := range [][]int{{2, 1, 1, 0}, {2, 0}} {
		var routes [3][]byte
		for j := range routes {
			survey, err := nodes[i].RecvMessage(kit.Context(t))
			is.NoErr(err)
			routes[j] = survey.Header
		}
		for _, j := range replies {
			is.NoErr(nodes[i].SendMessage(&spcore.Message{Header: routes[j]}))
		}
	}
	acks := s.AwaitAcks(t, 3)
	is.Equal(string(acks[0].Position)+string(acks[1].Position)+string(acks[2].Position), "p0p1p2")
	is.Equal(acks[0].Error+acks[2].Error, "")
	is.True(strings.Contains(acks[1].Error, "1 of the 2 peers"))
	is.NoErr(s.Stop(kit.Context(t)))
}

func TestRespondentRepliesOnAck(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	w := harness.StartWorker(t, harness.Settings{"urls": url, "protocol": "respondent"}, harness.HoldAcks)
	surveyor := harness.DialSurveyor(t, url)
	first, second := surveyor.NewContext(0), surveyor.NewContext(0)
	is.NoErr(first.Send([]byte("0")))
	is.NoErr(second.Send([]byte("1")))
	records := w.Await(t, 2)
	harness.ExpectInOrder(t, records, 2)
	is.Equal(records[0].Metadata["sp.survey.id"], fmt.Sprint(first.SurveyID()))
	for i, survey := range []*spcore.SurveyorContext{first, second} {
		is.Equal(surveyor.Stats().Plain.Received, uint64(i))
		is.NoErr(w.Ack(records[i].Position))
		reply, err := survey.Recv()
		is.NoErr(err)
		is.Equal(string(reply), "worker") // the connector's ID
	}
	is.NoErr(w.Stop(kit.Context(t)))
}
