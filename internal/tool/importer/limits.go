package importer

import (
	"bytes"
	"fmt"
	"iter"
	"slices"
	"strings"
)

// The limits that docs/import.md lists. Objects, items and notes are counted over all files.
const (
	maxFileSize = 64 << 20
	maxLines    = 6_000_000
	// maxLineSize also bounds a row of a CSV, which may have several lines.
	maxLineSize = 1 << 20
	maxObjects  = 1_000_000
	// maxRouters is for one file, and also bounds the configurations that are wrapped in it.
	maxRouters = 250_000
	// maxItems counts prefixes, locators and other members of lists.
	maxItems        = 2_000_000
	maxSectionDepth = 8
	maxSectionItems = 10_000
	maxNotes        = 10_000

	// progressStep is the number of lines between calls of Options.Progress.
	progressStep = 10_000
)

func checkSize(text []byte) error {
	if len(text) > maxFileSize {
		return fmt.Errorf("larger than the limit of %d bytes", maxFileSize)
	}
	if bytes.Count(text, []byte("\n")) > maxLines {
		return fmt.Errorf("longer than the limit of %d lines", maxLines)
	}
	return nil
}

// exceed refuses the import. The parsers stop when they see overLimit.
func (c *collector) exceed(line, limit int, what string) {
	if c.overLimit == nil {
		c.overLimit = fmt.Errorf("line %d: expected at most %d %s", line, limit, what)
	}
}

func (c *collector) countObject(line int) {
	c.objects++
	c.checkCounts(line, c.objects, c.items)
}

func (c *collector) countItems(line, n int) {
	c.items += n
	c.checkCounts(line, c.objects, c.items)
}

func (c *collector) checkCounts(line, objects, items int) {
	if objects > maxObjects {
		c.exceed(line, maxObjects, "sites, subscribers and mappings; import them in parts")
	}
	if items > maxItems {
		c.exceed(line, maxItems, "prefixes and locators; import them in parts")
	}
}

// How lines usually start, in any dialect, that have an object or an item.
var (
	objectStarts = []string{
		"site ", "lisp site", "lisp-site", "ms-static-registered-site", "config lisp-site", "config 'lisp-site",
	}
	itemStarts = []string{"eid-p", "eid-r", "allowed-l"}
)

// countAhead refuses a text that is plainly over a limit. A parser would take
// seconds and a gigabyte to get there. What this misses, the parser counts.
func (c *collector) countAhead(text string) {
	var number, objects, items int
	for line := range strings.Lines(text) {
		number++
		_, command, prompted := strings.Cut(line, ")#")
		if prompted {
			line = command
		}
		line = strings.TrimSpace(line)
		starts := func(start string) bool { return strings.EqualFold(line[:min(len(line), len(start))], start) }
		if slices.ContainsFunc(objectStarts, starts) {
			objects++
		} else if slices.ContainsFunc(itemStarts, starts) {
			items++
		}
		c.checkCounts(number, objects, items)
		if c.overLimit != nil {
			return
		}
	}
}

// lines yields each line and the text after it, with its number in c.line, until a limit is passed.
func (c *collector) lines(text string) iter.Seq2[string, string] {
	return func(yield func(line, following string) bool) {
		c.line = 1
		for text != "" {
			var line string
			line, text, _ = strings.Cut(text, "\n")
			if len(line) > maxLineSize {
				c.exceed(c.line, maxLineSize, "bytes in a line")
			}
			c.reached(c.line)
			if c.overLimit != nil || !yield(line, text) {
				return
			}
			c.line++
		}
	}
}

func (c *collector) reached(line int) {
	if c.progress != nil && line >= c.reported+progressStep {
		c.reported = line
		c.progress(line)
	}
}
