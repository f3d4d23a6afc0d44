package main

import (
	"fmt"
	"strings"
)

const missing = "missing"

func table(title string, columns ...string) {
	fmt.Printf("\n### %s\n\n", title)
	row(columns...)
	fmt.Println("|" + strings.Repeat("---|", len(columns)))
}

func row(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }

// cell shows f, whose median is written as text.
func (f figure) cell(text string) string {
	if f == (figure{}) {
		return missing
	}
	text += fmt.Sprintf(" ±%.0f%%", 100*f.spread)
	if f.stalls > 0 {
		text += fmt.Sprintf(", stalls: %d", f.stalls)
	}
	return text
}

func rate(f figure) string { return f.cell(short(f.median)) }

func micros(f figure) string { return f.cell(fmt.Sprintf("%.1f", f.median)) }

func short(perSecond float64) string {
	switch {
	case perSecond == 0:
		return missing
	case perSecond >= 1e6:
		return fmt.Sprintf("%.2fM", perSecond/1e6)
	case perSecond >= 1e5:
		return fmt.Sprintf("%.0fk", perSecond/1e3)
	case perSecond >= 1e3:
		return fmt.Sprintf("%.1fk", perSecond/1e3)
	}
	return fmt.Sprintf("%.0f", perSecond)
}

func ratio(f, base figure) string {
	if f.median == 0 || base.median == 0 {
		return missing
	}
	return fmt.Sprintf("%.2f", f.median/base.median)
}
