package spcore_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/conduitconnectorsp/conduit-connector-sp/spcore"
)

func TestScenarios(t *testing.T) {
	text, err := os.ReadFile("testdata/scenarios.txt")
	check(t, err)
	for _, scenario := range strings.Split(strings.TrimSpace(strings.ReplaceAll(string(text), "\r", "")), "\n\n")[1:] {
		title, steps, _ := strings.Cut(scenario, "\n")
		t.Run(title[2:], func(t *testing.T) { withTeam(t, spcore.PushConfig{}, func(tm *team) { tm.play(steps) }) })
	}
}

func (tm *team) play(steps string) {
	workers := map[string]*spcore.PullSocket{"one": tm.hire("one"), "two": tm.hire("two")}
	has := make(map[string][]*spcore.Message)
	for line := range strings.Lines(steps) {
		switch words := strings.Fields(line); {
		case words[0] == "send":
			tm.send(words[1:]...)
		case words[0] == "wait":
			d, err := time.ParseDuration(words[1])
			tm.NoErr(err)
			pass(d)
		case words[1] == "gets":
			has[words[0]] = append(has[words[0]], tm.take(workers[words[0]], strings.Join(words[2:], " "))...)
		case words[1] == "finishes":
			ackAll(has[words[0]])
		case words[1] == "dies":
			abort(workers[words[0]])
		case words[1] == "restarts":
			tm.restart(false)
			pass(time.Second)
		default:
			tm.t.Fatalf("no such step: %s", line)
		}
	}
}
