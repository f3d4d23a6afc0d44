package main

import (
	"bytes"
	"fmt"
)

type bar struct {
	name  string
	value float64
}

// barGroup is one panel of the chart. Its first bar is ours.
type barGroup struct {
	title string
	bars  []bar
}

const (
	panelsAcross            = 3
	panelWidth, panelHeight = 290, 150
	labelWidth, barWidth    = 70, 160
	barPitch, titleHeight   = 22, 40
)

// chart draws the groups as SVG, each on a linear scale of its own.
func chart(groups []barGroup) []byte {
	var svg bytes.Buffer
	rows := (len(groups) + panelsAcross - 1) / panelsAcross
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13">`+"\n",
		panelsAcross*panelWidth+10, titleHeight+rows*panelHeight)
	fmt.Fprintln(&svg, `<rect width="100%" height="100%" fill="white"/>`)
	fmt.Fprintln(&svg, `<text x="10" y="22" font-size="15">Messages per second between two processes; each panel has its own scale</text>`)
	for i, group := range groups {
		x, y := 10+i%panelsAcross*panelWidth, titleHeight+i/panelsAcross*panelHeight
		fmt.Fprintf(&svg, `<text x="%d" y="%d" font-weight="bold">%s</text>`+"\n", x, y+14, group.title)
		longest := 0.0
		for _, b := range group.bars {
			longest = max(longest, b.value)
		}
		for j, b := range group.bars {
			color, top, width := "#9aa5b1", y+24+j*barPitch, max(int(barWidth*b.value/longest), 1)
			if j == 0 {
				color = "#1f6feb"
			}
			fmt.Fprintf(&svg, `<text x="%d" y="%d">%s</text><rect x="%d" y="%d" width="%d" height="16" fill="%s"/><text x="%d" y="%[2]d">%[9]s</text>`+"\n",
				x, top+13, b.name, x+labelWidth, top, width, color, x+labelWidth+width+5, short(b.value))
		}
	}
	svg.WriteString("</svg>\n")
	return svg.Bytes()
}
