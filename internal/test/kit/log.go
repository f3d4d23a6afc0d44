package kit

import (
	"log/slog"
	"strings"
	"sync"
	"testing"
)

// Log records text. It is safe for concurrent use.
type Log struct {
	mu   sync.Mutex
	text strings.Builder
}

// NewLog returns a log that is shown if the test fails.
func NewLog(t testing.TB) *Log {
	l := new(Log)
	t.Cleanup(func() {
		if text := l.String(); t.Failed() {
			t.Logf("log:\n%s", text[max(len(text)-8<<10, 0):])
		}
	})
	return l
}

func (l *Log) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Logger returns a logger that writes to l.
func (l *Log) Logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

// Count returns the number of lines that hold all of parts.
func (l *Log) Count(parts ...string) (n int) {
lines:
	for line := range strings.Lines(l.String()) {
		for _, part := range parts {
			if !strings.Contains(line, part) {
				continue lines
			}
		}
		n++
	}
	return n
}

// Await waits for a line that holds all of parts.
func (l *Log) Await(t testing.TB, parts ...string) {
	t.Helper()
	Eventually(t, "a line holds "+strings.Join(parts, " and "), func() bool { return l.Count(parts...) > 0 })
}
