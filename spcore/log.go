package spcore

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// A peer must not be able to flood the log, so each message has a budget per period.
const (
	logPeriod  = time.Minute
	warnBudget = 10
	infoBudget = 100
)

// logger logs at a limited rate. Its messages come from a fixed set.
type logger struct {
	out *slog.Logger

	mu      sync.Mutex
	budgets map[string]logBudget
}

type logBudget struct {
	since            time.Time
	used, suppressed int
}

func (l *logger) info(message string, attrs ...slog.Attr) {
	l.log(slog.LevelInfo, infoBudget, message, attrs)
}

func (l *logger) warn(message string, attrs ...slog.Attr) {
	l.log(slog.LevelWarn, warnBudget, message, attrs)
}

func (l *logger) log(level slog.Level, limit int, message string, attrs []slog.Attr) {
	if !l.out.Enabled(context.Background(), level) {
		return
	}
	l.mu.Lock()
	budget := l.budgets[message]
	if time.Since(budget.since) >= logPeriod {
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

func cause(err error) slog.Attr {
	text := err.Error()
	return slog.String("cause", Printable(text[:min(len(text), maxCauseLen)]))
}

func peerAttr(address string) slog.Attr { return slog.String("peer", Printable(address)) }
