package acceptance

import (
	"strings"
	"testing"

	"github.com/matryer/is"
)

func TestTwoLinksToOnePeerAreNoQuorum(t *testing.T) {
	t.Parallel()
	url := tcpURL(t)
	mangosPeer(t, meeting{url: url, peerListens: true}, "respondent", "here")
	s := startSender(t, settings{"urls": url + "," + url, "protocol": "surveyor", "survey.quorum": "2"})
	check(t, s.Write(numbered(1)...))
	is.New(t).True(strings.Contains(s.acks(t, 1)[0].Error, "of the 2 peers"))
}

func TestSurveyCommand(t *testing.T) {
	t.Parallel()
	is, url := is.New(t), tcpURL(t)
	asked := mangosPeer(t, meeting{url: url, peerListens: true}, "respondent", "here")
	survey := startProgram(t, binary, "survey", url, "--body", "anyone?", "--time", "3s")
	is.Equal(survey.exitStatus(t), 0)
	is.Equal(survey.stdout.String()+asked.String(), "here\nanyone?\n")
}
