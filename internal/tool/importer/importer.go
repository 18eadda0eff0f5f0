// Package importer reads the site configuration of other Map-Servers, and
// tables saved by spreadsheets, into this server's configuration.
package importer

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/lispms/lispms/internal/object"
)

// Result is what a file holds. It is valid as a configuration of its own.
type Result struct {
	Syntax      string
	Sites       []object.Site
	Subscribers []object.Subscriber
	Mappings    []object.Mapping
	Notes       []Note
}

// Note reports input that was not carried over as written. It never holds a key.
type Note struct {
	Line    int
	Message string
}

// Options say how to read a file.
type Options struct {
	// Syntax is cisco, oor, lispers or csv. It is detected if empty.
	Syntax string
	// Progress, if set, is told now and then how many lines have been read.
	Progress func(lines int)
}

// maxConfigSize bounds a Map-Server's configuration.
const maxConfigSize = 64 << 20

var dialects = map[string]func(*collector, string) error{"cisco": readCisco, "oor": readOOR, "lispers": readLispers}

// Read imports text that package textfile has decoded.
func Read(text []byte, opts Options) (*Result, error) {
	syntax := strings.ToLower(opts.Syntax)
	if syntax == "csv" || syntax == "" && looksLikeCSV(text) {
		return readCSV(text, opts)
	}
	if len(text) > maxConfigSize {
		return nil, fmt.Errorf("larger than the limit of %d bytes", maxConfigSize)
	}
	if syntax == "" {
		if syntax = detectDialect(text); syntax == "" {
			return nil, errors.New("found no site configuration of Cisco, Open Overlay Router or lispers.net, and no CSV header")
		}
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

// detectDialect goes by the first line that only one syntax has.
func detectDialect(text []byte) (likely string) {
	for raw := range bytes.Lines(text) {
		line, _ := cutPrompt(cleanTerminal(string(raw)))
		first, rest := cutWord(strings.ToLower(line))
		second, _ := cutWord(rest)
		option, _, _ := strings.Cut(strings.ReplaceAll(first, "{", "="), "=")
		switch {
		case first == "lisp" && strings.HasSuffix(rest, "{"), option == "site-name":
			return "lispers"
		case option == "lisp-site", option == "operating-mode", option == "ms-static-registered-site":
			return "oor"
		case strings.Contains(line, "="):
		case abbreviates(first, "router", 3) && abbreviates(second, "lisp", 2), first == "feature" && second == "lisp":
			return "cisco"
		case first == "site", first == "lisp" && abbreviates(second, "site", 2):
			likely = "cisco"
		}
	}
	return likely
}
