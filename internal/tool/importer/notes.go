package importer

import (
	"cmp"
	"fmt"
	"slices"
)

// origin is a text that a parser reads: a file, or a configuration inside a YAML or JSON file.
type origin struct {
	file   string
	order  int // of the file
	syntax string
	// linesBefore counts the file's lines above the text.
	linesBefore int
	// quoted is set if the text's line ends are not those of the file.
	quoted bool
}

// fileLine returns the line of the file that holds a line of the text.
func (o *origin) fileLine(line int) int {
	if o.quoted {
		return o.linesBefore + 1
	}
	return o.linesBefore + line
}

// place is a line of a text. Line 0 stands for an unknown one.
type place struct {
	*origin
	line int
}

type placedNote struct {
	place
	message string
}

// lineCount counts lines of one kind, and remembers the first.
type lineCount struct{ first, n int }

func (l *lineCount) add(line int) {
	l.n++
	if l.n == 1 {
		l.first = line
	}
}

// note adds a Note on a line of the text being read. Pass only known keywords, site
// names and parsed values as arguments, since text that was not understood may be a key.
func (c *collector) note(line int, format string, args ...any) {
	c.noteAt(place{c.origin, line}, format, args...)
}

func (c *collector) noteAt(at place, format string, args ...any) {
	if len(c.notes) < maxNotes {
		c.notes = append(c.notes, placedNote{at, fmt.Sprintf(format, args...)})
		return
	}
	if c.unlisted == 0 {
		c.firstUnlisted = at
	}
	c.unlisted++
}

func (c *collector) noteUnread() {
	if c.unread.n > 0 {
		c.note(c.unread.first, "lines that configure no site are not imported: %d, from this one on", c.unread.n)
	}
	c.unread = lineCount{}
}

func (c *collector) sortedNotes() (notes []Note) {
	slices.SortStableFunc(c.notes, func(a, b placedNote) int {
		return cmp.Or(a.order-b.order, a.fileLine(a.line)-b.fileLine(b.line), a.line-b.line)
	})
	for _, n := range c.notes {
		if n.quoted {
			n.message = fmt.Sprintf("line %d of the text that starts here: %s", n.line, n.message)
		}
		notes = append(notes, Note{n.file, n.fileLine(n.line), n.message})
	}
	if c.unlisted > 0 {
		at := c.firstUnlisted
		message := fmt.Sprintf("%d more notes are not listed; import the file in parts to see them", c.unlisted)
		notes = append(notes, Note{at.file, at.fileLine(at.line), message})
	}
	return notes
}
