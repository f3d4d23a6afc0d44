package spcore_test

import (
	"bytes"
	"context"
	"runtime"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
	"github.com/conduitconnectorsp/conduit-connector-sp/spcore/internal/wire"
)

// The limit is on the body, however long the backtrace has grown.
func TestSurveyAndReplyOfTheLargestSize(t *testing.T) {
	const limit = 100
	options, largest := spcore.Options{MaxMessageSize: limit}, string(bytes.Repeat([]byte{'x'}, limit))
	for _, address := range []string{loopback, "ws://127.0.0.1:0"} {
		surveyor, respondent := newSurveyor(t, spcore.SurveyorConfig{Options: options}), newRespondent(t, spcore.RespondentConfig{Options: options})
		front, back := newRespondent(t, spcore.RespondentConfig{Options: options, Raw: true}), newSurveyor(t, spcore.SurveyorConfig{Options: options, Raw: true})
		connect(t, surveyor, front, address)
		connect(t, back, respondent, address)
		runDevice(t, func(ctx context.Context) error { return spcore.ForwardSurveys(ctx, front, back) })
		check(t, surveyor.Send([]byte(largest)))
		answer(t, respondent, largest, largest)
		expectReply(t, surveyor, largest)
	}

	respondent := newRespondent(t, spcore.RespondentConfig{Options: options})
	const id = "\x80\x00\x00\x01"
	write(t, dialAs(t, listen(t, respondent, loopback), wire.Surveyor), framed(id+largest+"!"), framed(id+"next"))
	expectReply(t, respondent, "next")
	is.New(t).Equal(respondent.Stats().Plain.Refused, uint64(1))
}

// allocatedBy returns the bytes that the process allocates while f runs.
func allocatedBy(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestRespondentsShareOneCopyOfASurvey(t *testing.T) {
	const respondents, size = 200, 3 << 20
	surveyor := newSurveyor(t, spcore.SurveyorConfig{Options: spcore.Options{SocketBufferSize: jamBuffer}})
	address := listen(t, surveyor, loopback)
	for range respondents {
		dialAs(t, address, wire.Respondent)
	}
	check(t, surveyor.WaitPeers(kit.Context(t), respondents))
	survey := make([]byte, size)
	allocated := allocatedBy(func() { check(t, surveyor.Send(survey)) })
	t.Logf("%d KiB", allocated>>10)
	is.New(t).True(allocated < 3*size)
	is.New(t).Equal(surveyor.Stats().Plain.Sent, uint64(respondents))
}
