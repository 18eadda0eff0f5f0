package importer

import (
	"bytes"
	"fmt"
	"iter"
	"strings"
)

// The limits that docs/import.md lists. Objects, items and notes are counted over all files.
const (
	maxFileSize = 64 << 20
	maxLines    = 4_000_000
	// maxLineSize also bounds a row of a CSV, which may have several lines.
	maxLineSize = 1 << 20
	maxObjects  = 250_000
	// maxItems counts prefixes, locators and other members of lists.
	maxItems        = 1_000_000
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
	if c.objects > maxObjects {
		c.exceed(line, maxObjects, "sites, subscribers and mappings; import them in parts")
	}
}

func (c *collector) countItems(line, n int) {
	c.items += n
	if c.items > maxItems {
		c.exceed(line, maxItems, "prefixes and locators; import them in parts")
	}
}

// lines yields each line and the text after it, with its number in c.line, until a limit is passed.
func (c *collector) lines(text string) iter.Seq2[string, string] {
	return func(yield func(line, following string) bool) {
		for c.line = 1; text != ""; c.line++ {
			var line string
			line, text, _ = strings.Cut(text, "\n")
			if len(line) > maxLineSize {
				c.exceed(c.line, maxLineSize, "bytes in a line")
			}
			c.reached(c.line)
			if c.overLimit != nil || !yield(line, text) {
				return
			}
		}
	}
}

func (c *collector) reached(line int) {
	if c.progress != nil && line >= c.reported+progressStep {
		c.reported = line
		c.progress(line)
	}
}
