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

func rate(perSecond float64) string {
	switch {
	case perSecond == 0:
		return missing
	case perSecond >= 1e6:
		return fmt.Sprintf("%.2fM", perSecond/1e6)
	case perSecond >= 1e5:
		return fmt.Sprintf("%.0fk", perSecond/1e3)
	}
	return fmt.Sprintf("%.1fk", perSecond/1e3)
}

func micros(value float64) string {
	if value == 0 {
		return missing
	}
	return fmt.Sprintf("%.1f", value)
}

func ratio(value, base float64) string {
	if value == 0 || base == 0 {
		return missing
	}
	return fmt.Sprintf("%.2f", value/base)
}
