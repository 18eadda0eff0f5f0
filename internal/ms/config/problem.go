package config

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

// Problems is the error of Load, Validate and each Compile.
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

// place is a position in a document, and where its problems are collected.
// Its path is only spelled out when there is one.
type place struct {
	problems *Problems
	parent   *place
	name     string
	index    int // in a list, when name is empty
}

func top(problems *Problems) *place { return &place{problems: problems} }

func (p *place) key(name string) *place { return &place{problems: p.problems, parent: p, name: name} }
func (p *place) item(index int) *place  { return &place{problems: p.problems, parent: p, index: index} }

func (p *place) path() string {
	switch {
	case p.parent == nil:
		return ""
	case p.name == "":
		return fmt.Sprintf("%s[%d]", p.parent.path(), p.index)
	}
	return strings.TrimPrefix(p.parent.path()+"."+p.name, ".")
}

func (p *place) fail(message string) { p.failOnLine(0, message) }

func (p *place) failOnLine(line int, message string) {
	if !p.problems.full() {
		*p.problems = append(*p.problems, Problem{Line: line, Key: p.path(), Message: message})
	}
}

// compileAlone runs the checks of an object that stands in no file.
func compileAlone[T any](compile func(*place) T) (T, error) {
	var problems Problems
	if compiled := compile(top(&problems)); len(problems) == 0 {
		return compiled, nil
	}
	var none T
	return none, problems
}

// claims finds values that must be unique. It holds each one's first owner.
type claims[T comparable] map[T]*place

func (c claims[T]) claim(value T, at *place) {
	if first, taken := c[value]; taken {
		at.fail(fmt.Sprintf("%v is already at %s; expected it only once", value, first.path()))
		return
	}
	c[value] = at
}
