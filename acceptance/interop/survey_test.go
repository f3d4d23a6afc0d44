package interop

import (
	"strings"
	"testing"

	"github.com/matryer/is"

	"github.com/conduitconnectorsp/conduit-connector-sp/acceptance/harness"
)

func TestTwoLinksToOnePeerAreNoQuorum(t *testing.T) {
	t.Parallel()
	url := harness.TCPURL(t)
	mangosPeer(t, meeting{url: url, peerListens: true}, "respondent", "here")
	s := harness.StartSender(t, harness.Settings{"urls": url + "," + url, "protocol": "surveyor", "survey.quorum": "2"})
	harness.Check(t, s.Write(harness.Numbered(1)...))
	is.New(t).True(strings.Contains(s.AwaitAcks(t, 1)[0].Error, "of the 2 peers"))
}

func TestSurveyCommand(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), harness.TCPURL(t)
	asked := mangosPeer(t, meeting{url: url, peerListens: true}, "respondent", "here")
	survey := harness.StartProgram(t, harness.Binary(), "survey", url, "--body", "anyone?", "--time", "3s")
	is.Equal(survey.ExitStatus(t), 0)
	is.Equal(survey.Out.String()+asked.String(), "here\nanyone?\n")
}
