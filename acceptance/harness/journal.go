package harness

import (
	"regexp"
	"strings"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// JournalCommand returns what the command prints, with single spaces.
func JournalCommand(t *testing.T, args ...string) (stdout string, status int) {
	t.Helper()
	p := StartProgram(t, Shipped(), append([]string{"journal"}, args...)...)
	status = p.ExitStatus(t)
	return regexp.MustCompile(` +`).ReplaceAllString(p.Out.String(), " "), status
}

// AwaitJournal waits until the journal command prints that line about dir.
func AwaitJournal(t *testing.T, dir, line string) {
	t.Helper()
	kit.Eventually(t, "the journal shows "+line, func() bool {
		state, _ := JournalCommand(t, dir)
		return strings.Contains(state, line+"\n")
	})
}
