package main

import (
	"io"
	"os"
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

const (
	columnGap = 2
	// widestColumn holds any IPv6 prefix. A wider cell runs over in its own row, and moves no other.
	widestColumn = 44
	// On a terminal, a list's cells are cut to these. The first leaves every name whole.
	longestCell     = 64
	longestLastCell = 160
)

// columns aligns rows of cells. Unlike text/tabwriter, it knows that some characters take two places or none.
type columns struct {
	out  io.Writer
	rows [][]string
	// cuts is whether overlong cells are shortened.
	cuts bool
}

// showsOnTerminal reports whether a person reads out, and not a program that needs the whole text.
func showsOnTerminal(out io.Writer) bool {
	file, isFile := out.(*os.File)
	if !isFile {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

func (c *columns) add(cells ...string) {
	if c.cuts && len(cells) > 1 {
		last := len(cells) - 1
		for i := range last {
			cells[i] = cutTo(cells[i], longestCell)
		}
		cells[last] = cutTo(cells[last], longestLastCell)
	}
	c.rows = append(c.rows, cells)
}

// Flush writes the rows so far. Neighbouring rows with the same number of cells are aligned with each other.
func (c *columns) Flush() error {
	var text strings.Builder
	for len(c.rows) > 0 {
		n := 1
		for n < len(c.rows) && len(c.rows[n]) == len(c.rows[0]) {
			n++
		}
		writeAligned(&text, c.rows[:n])
		c.rows = c.rows[n:]
	}
	_, err := io.WriteString(c.out, text.String())
	return err
}

func writeAligned(text *strings.Builder, rows [][]string) {
	widths := make([]int, len(rows[0])-1)
	for _, row := range rows {
		for i := range widths {
			places := placesOf(row[i])
			if places <= widestColumn {
				widths[i] = max(widths[i], places)
			}
		}
	}
	for _, row := range rows {
		overrun := 0 // later cells make up for it where they can
		for i, columnWidth := range widths {
			spare := columnWidth - placesOf(row[i]) - overrun
			overrun = max(-spare, 0)
			text.WriteString(row[i])
			text.WriteString(strings.Repeat(" ", max(spare, 0)+columnGap))
		}
		text.WriteString(row[len(widths)])
		text.WriteByte('\n')
	}
}

// placesOf returns how wide a text is on a terminal.
func placesOf(text string) (places int) {
	for _, r := range text {
		kind := width.LookupRune(r).Kind()
		switch {
		case unicode.In(r, unicode.Mn, unicode.Me):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			places += 2
		default:
			places++
		}
	}
	return places
}

// cutTo shortens a text that is wider than some places, and marks the cut.
func cutTo(text string, places int) string {
	if placesOf(text) <= places {
		return text
	}
	for i, r := range text {
		places -= placesOf(string(r))
		if places < 1 {
			return text[:i] + "…"
		}
	}
	return text
}
