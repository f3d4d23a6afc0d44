package acceptance

import (
	"strings"
	"testing"

	"github.com/matryer/is"
)

func TestTwoLinksToOnePeerAreNoQuorum(t *testing.T) {
	t.Parallel()
	url := TCPURL(t)
	mangosPeer(t, meeting{url: url, peerListens: true}, "respondent", "here")
	s := StartSender(t, Settings{"urls": url + "," + url, "protocol": "surveyor", "survey.quorum": "2"})
	Check(t, s.Write(Numbered(1)...))
	is.New(t).True(strings.Contains(s.AwaitAcks(t, 1)[0].Error, "of the 2 peers"))
}

func TestSurveyCommand(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), TCPURL(t)
	asked := mangosPeer(t, meeting{url: url, peerListens: true}, "respondent", "here")
	survey := StartProgram(t, Binary(), "survey", url, "--body", "anyone?", "--time", "3s")
	is.Equal(survey.ExitStatus(t), 0)
	is.Equal(survey.Out.String()+asked.String(), "here\nanyone?\n")
}
