// Package importer turns the site configuration of other Map-Servers, and tables
// saved by spreadsheets, into sites, subscribers and static mappings.
//
//	          +-> Cisco, OOR or lispers.net parser -> collector of siteDrafts -+
//	text --> detect -> csvSheet, which joins csvRows into csvObjects ----------+-> Result
//	          +-> Options.ParseOwn, for a file of lispms ----------------------+
//
// An import must never allow more than the original did. Where a restriction is
// not understood, the site is disabled or the file is refused.
package importer

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/lispms/lispms/internal/object"
)

// Syntaxes are the values of Options.Syntax.
var Syntaxes = []string{"cisco", "oor", "lispers", "csv", "lispms"}

// Result is what a file holds. It is valid as a configuration of its own.
type Result struct {
	object.Set
	Syntax string
	Notes  []Note
}

// Note reports input that was not carried over as written. It never holds a key.
type Note struct {
	Line    int
	Message string
}

// Options say how to read a file.
type Options struct {
	// Syntax is one of Syntaxes. It is detected if empty.
	Syntax string
	// ParseOwn reads the syntax lispms. The caller supplies it, since the
	// server's configuration package would link the whole server into this one.
	ParseOwn func(text []byte) (object.Set, error)
	// Progress, if set, is told now and then how many lines have been read.
	Progress func(lines int)
}

const (
	// maxConfigSize bounds a Map-Server's configuration.
	maxConfigSize = 64 << 20
	// progressStep is the number of lines between calls of Options.Progress.
	progressStep = 10_000
)

var dialects = map[string]func(*collector, string) error{"cisco": readCisco, "oor": readOOR, "lispers": readLispers}

// Read imports text that package files has decoded.
func Read(text []byte, opts Options) (*Result, error) {
	syntax := strings.ToLower(opts.Syntax)
	if syntax == "" {
		syntax = detectSyntax(text)
	}
	switch {
	case syntax == "lispms" && opts.ParseOwn != nil:
		return readOwn(text, opts)
	case syntax == "csv":
		return readCSV(text, opts)
	case len(text) > maxConfigSize:
		return nil, fmt.Errorf("larger than the limit of %d bytes", maxConfigSize)
	case syntax == "":
		return nil, errors.New("found no site configuration of Cisco, Open Overlay Router or lispers.net, " +
			"and no CSV header")
	}
	read := dialects[syntax]
	if read == nil {
		return nil, fmt.Errorf("expected the syntax cisco, oor, lispers or csv, found %.32q", opts.Syntax)
	}
	c := &collector{Result: Result{Syntax: syntax}, progress: opts.Progress}
	if err := read(c, string(text)); err != nil {
		return nil, err
	}
	return c.finish()
}

// readOwn takes the objects out of a configuration file of lispms.
func readOwn(text []byte, opts Options) (*Result, error) {
	objects, err := opts.ParseOwn(text)
	if err != nil {
		return nil, err
	}
	result := &Result{Set: objects, Syntax: "lispms"}
	settings := ownSettings.FindIndex(text)
	if settings != nil {
		result.Notes = []Note{{
			Line:    1 + bytes.Count(text[:settings[0]], []byte("\n")),
			Message: "the server's own settings are left out; only sites, subscribers and mappings are imported",
		}}
	}
	return result, nil
}
