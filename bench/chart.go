package main

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
)

type bar struct {
	name  string
	value float64
	ours  bool
}

// barGroup is one panel of a chart, and has a linear scale of its own.
type barGroup struct {
	title string
	bars  []bar
}

// length returns the length of b if the group's longest bar has the length full.
func (g barGroup) length(b bar, full int) int {
	longest := 0.0
	for _, b := range g.bars {
		longest = max(longest, b.value)
	}
	if b.value == 0 {
		return 0
	}
	return int(math.Ceil(float64(full) * b.value / longest))
}

// textChart draws the groups for a terminal, as a block of Markdown.
func textChart(groups []barGroup) string {
	const barLength = 50
	var text strings.Builder
	for _, group := range groups {
		fmt.Fprintf(&text, "\n%s\n", group.title)
		for _, b := range group.bars {
			fmt.Fprintf(&text, "  %-22s %s %s\n", b.name, strings.Repeat("█", group.length(b, barLength)), short(b.value))
		}
	}
	return "\n```" + text.String() + "```\n"
}

const (
	panelsAcross          = 3
	panelWidth            = 330
	labelWidth, barWidth  = 135, 135
	barPitch, titleHeight = 22, 40
)

// svgChart needs groups that have equally many bars.
func svgChart(title string, groups []barGroup) []byte {
	var svg bytes.Buffer
	rows, panelHeight := (len(groups)+panelsAcross-1)/panelsAcross, titleHeight+len(groups[0].bars)*barPitch
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13">`+"\n",
		panelsAcross*panelWidth+10, titleHeight+rows*panelHeight)
	fmt.Fprintln(&svg, `<rect width="100%" height="100%" fill="white"/>`)
	fmt.Fprintf(&svg, `<text x="10" y="22" font-size="15">%s; each panel has its own scale</text>`+"\n", title)
	for i, group := range groups {
		x, y := 10+i%panelsAcross*panelWidth, titleHeight+i/panelsAcross*panelHeight
		fmt.Fprintf(&svg, `<text x="%d" y="%d" font-weight="bold">%s</text>`+"\n", x, y+14, group.title)
		for j, b := range group.bars {
			color, top, width := "#9aa5b1", y+24+j*barPitch, group.length(b, barWidth)
			if b.ours {
				color = "#1f6feb"
			}
			fmt.Fprintf(&svg, `<text x="%d" y="%d">%s</text><rect x="%d" y="%d" width="%d" height="16" fill="%s"/><text x="%d" y="%[2]d">%[9]s</text>`+"\n",
				x, top+13, b.name, x+labelWidth, top, width, color, x+labelWidth+width+5, short(b.value))
		}
	}
	svg.WriteString("</svg>\n")
	return svg.Bytes()
}

// saveChart does nothing without the flag -charts.
func (b *bench) saveChart(file, title string, groups []barGroup) error {
	if b.charts == "" {
		return nil
	}
	return os.WriteFile(filepath.Join(b.charts, file), svgChart(title, groups), 0o644)
}
