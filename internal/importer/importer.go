// Package importer reads the site configuration of other Map-Servers, and
// tables saved by spreadsheets, into this server's configuration.
package importer

import (
	"errors"

	"github.com/lispms/lispms/internal/config"
)

// Result is what a file holds. It is valid as a configuration of its own.
type Result struct {
	Syntax      string
	Sites       []config.Site
	Subscribers []config.Subscriber
	Mappings    []config.Mapping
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

// Read imports text that package textfile has decoded.
func Read(text []byte, opts Options) (*Result, error) {
	if opts.Syntax == "csv" || opts.Syntax == "" && looksLikeCSV(text) {
		return readCSV(text, opts)
	}
	return nil, errors.New("the syntax is not recognised")
}
