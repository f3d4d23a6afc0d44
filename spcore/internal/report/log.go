// Package report is how a socket tells what happens: a log that no peer can flood,
// counts of messages, and text that is safe to print.
package report

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	// Period is the time within which one text is logged only as often as its budget allows.
	Period = time.Minute

	warnBudget = 10
	infoBudget = 100
)

// Logger logs at a limited rate. It keeps a budget for each text, so the texts
// must come from a fixed set, with all that varies in the attributes.
type Logger struct {
	out *slog.Logger

	mu      sync.Mutex
	budgets map[string]logBudget
}

type logBudget struct {
	since            time.Time
	used, suppressed int
}

// NewLogger returns a Logger that writes to out.
func NewLogger(out *slog.Logger) *Logger {
	return &Logger{out: out, budgets: make(map[string]logBudget)}
}

// Info logs an ordinary event.
func (l *Logger) Info(message string, attrs ...slog.Attr) {
	l.log(slog.LevelInfo, infoBudget, message, attrs)
}

// Warn logs a fault.
func (l *Logger) Warn(message string, attrs ...slog.Attr) {
	l.log(slog.LevelWarn, warnBudget, message, attrs)
}

func (l *Logger) log(level slog.Level, limit int, message string, attrs []slog.Attr) {
	if !l.out.Enabled(context.Background(), level) {
		return
	}
	l.mu.Lock()
	budget := l.budgets[message]
	if time.Since(budget.since) >= Period {
		if budget.suppressed > 0 {
			attrs = append(attrs, slog.Int("suppressed", budget.suppressed))
		}
		budget = logBudget{since: time.Now()}
	}
	allowed := budget.used < limit
	if allowed {
		budget.used++
	} else {
		budget.suppressed++
	}
	l.budgets[message] = budget
	l.mu.Unlock()
	if allowed {
		l.out.LogAttrs(context.Background(), level, message, attrs...)
	}
}

// maxCauseLen bounds an error text, which may quote a peer.
const maxCauseLen = 512

// Cause is the attribute for an error.
func Cause(err error) slog.Attr {
	text := err.Error()
	return slog.String("cause", Printable(text[:min(len(text), maxCauseLen)]))
}

// Peer is the attribute for a peer's address.
func Peer(address string) slog.Attr { return slog.String("peer", Printable(address)) }
