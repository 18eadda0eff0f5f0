package yamlconf

import (
	"fmt"
	"strings"
)

// maxProblems bounds a report, and the work spent on a hopeless file.
const maxProblems = 20

// Problem is one fault of a configuration. It never holds a secret.
type Problem struct {
	File string `json:"file,omitempty"`
	Line int    `json:"line,omitempty"`
	// Key is a path such as "sites[0].prefixes[2].eid".
	Key     string `json:"key,omitempty"`
	Message string `json:"message"`
}

// String returns "file:line: key: message", less the parts that are unknown.
func (p Problem) String() string {
	text := p.Message
	if p.Key != "" {
		text = p.Key + ": " + text
	}
	switch {
	case p.Line > 0:
		return fmt.Sprintf("%s:%d: %s", p.File, p.Line, text)
	case p.File != "":
		return p.File + ": " + text
	}
	return text
}

// Problems is the error of every function here that reads or checks a document.
type Problems []Problem

// Error puts each problem on a line of its own.
func (ps Problems) Error() string {
	lines := make([]string, len(ps), len(ps)+1)
	for i, p := range ps {
		lines[i] = p.String()
	}
	if ps.full() {
		lines = append(lines, fmt.Sprintf("stopped after %d problems", maxProblems))
	}
	return strings.Join(lines, "\n")
}

func (ps Problems) full() bool { return len(ps) >= maxProblems }

func (ps Problems) orNil() error {
	if len(ps) == 0 {
		return nil
	}
	return ps
}
