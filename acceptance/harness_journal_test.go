package acceptance

import (
	"regexp"
	"strings"
	"testing"

	"github.com/conduitconnectorsp/conduit-connector-sp/internal/test/kit"
)

// journalCommand returns what the command prints, with single spaces.
func journalCommand(t *testing.T, args ...string) (stdout string, status int) {
	t.Helper()
	p := startProgram(t, shipped, append([]string{"journal"}, args...)...)
	status = p.exitStatus(t)
	return regexp.MustCompile(` +`).ReplaceAllString(p.stdout.String(), " "), status
}

func awaitJournal(t *testing.T, dir, line string) {
	t.Helper()
	kit.Eventually(t, "the journal shows "+line, func() bool {
		state, _ := journalCommand(t, dir)
		return strings.Contains(state, line+"\n")
	})
}
