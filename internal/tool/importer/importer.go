// Package importer turns the site configuration of other Map-Servers, and tables
// saved by spreadsheets, into sites, subscribers and static mappings.
//
//	          +-> Cisco, OOR or lispers.net parser, after unwrap for YAML or JSON -+
//	text --> detect -> csvSheet, which joins csvRows into csvObjects --------------+-> collector -> Result
//	          +-> Options.ParseOwn, for a file of lispms --------------------------+
//
// An import must never allow more than the original did. Where a restriction is
// not understood, the site is disabled or the file is refused.
package importer

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/lispms/lispms/internal/object"
)

// Syntaxes are the values of Options.Syntax.
var Syntaxes = []string{"cisco", "oor", "lispers", "csv", "lispms"}

// Result is what the files of a Batch hold.
type Result struct {
	object.Set
	// Implied has the names of those Customers that no file lists, but a site or subscriber names.
	Implied map[string]bool
	Notes   []Note
}

// Note reports input that was not carried over as written. It never holds a key.
type Note struct {
	File    string
	Line    int
	Message string
}

// Options say how to read a file.
type Options struct {
	// File is the name that the file has in notes.
	File string
	// Syntax is one of Syntaxes. It is detected if empty.
	Syntax string
	// ParseOwn reads the syntax lispms. The caller supplies it, since the
	// server's configuration package would link the whole server into this one.
	ParseOwn func(text []byte) (object.Set, error)
	// Progress, if set, is told now and then how many lines have been read.
	Progress func(lines int)
}

var dialects = map[string]func(*collector, string) error{"cisco": readCisco, "oor": readOOR, "lispers": readLispers}

// Batch joins files, of any syntaxes, into one Result. Its zero value is empty.
type Batch struct {
	// KeysOptional leaves a site without a key enabled, for a caller that will generate one.
	KeysOptional bool
	// WithCustomers takes a CSV's column "customer" for the owner.
	WithCustomers bool
	c             collector
}

// Add reads text that package files has decoded. After an error the Batch must not be used.
func (b *Batch) Add(text []byte, opts Options) error {
	forced := strings.ToLower(opts.Syntax)
	if forced != "" && !slices.Contains(Syntaxes, forced) {
		return fmt.Errorf("expected the syntax cisco, oor, lispers or csv, found %.32q", opts.Syntax)
	}
	if err := checkSize(text); err != nil {
		return err
	}
	c := &b.c
	c.keysOptional = b.KeysOptional
	c.withCustomers = b.WithCustomers
	c.files++
	c.progress = opts.Progress
	c.reported = 0
	syntax := forced
	if syntax == "" {
		syntax = detectSyntax(text)
	}
	c.origin = &origin{file: opts.File, order: c.files, syntax: syntax}
	switch {
	case syntax == "csv":
		return readCSV(c, text)
	case syntax != "lispms":
		return c.readForeign(text, forced)
	case opts.ParseOwn == nil:
		return errNoSyntax
	}
	objects, err := opts.ParseOwn(text)
	if err == nil {
		return readOwn(c, objects, text)
	}
	if forced != "" {
		return err
	}
	// Any JSON starts as a file of lispms does.
	wrapped := unwrap(text, "")
	switch {
	case holdsConfiguration(wrapped):
		return c.readWrapped(wrapped, "")
	case hasEscapedLines(text):
		return errEscaped
	}
	return err
}

// Finish settles what the files' objects disagree on, such as names and prefixes.
func (b *Batch) Finish() *Result { return b.c.finish() }

// readForeign reads another Map-Server's configuration, which may be wrapped in YAML or JSON.
func (c *collector) readForeign(text []byte, forced string) error {
	syntax := c.origin.syntax
	unwrappedAs := syntax
	if forced != "" {
		unwrappedAs = detectDialect(text)
	}
	wrapped := unwrap(text, unwrappedAs)
	switch {
	case holdsConfiguration(wrapped):
		return c.readWrapped(wrapped, forced)
	case syntax == "":
		return whyNoSyntax(text)
	}
	return c.readDialect(syntax, string(text))
}

func (c *collector) readDialect(syntax, text string) error {
	c.countAhead(text)
	if c.overLimit != nil {
		return c.overLimit
	}
	err := dialects[syntax](c, text)
	c.noteUnread()
	return cmp.Or(c.overLimit, err)
}
