package yamlconf

import (
	"fmt"
	"iter"
	"strconv"
)

// Field is a position in a document, such as sites[0].name. A check reports
// what is wrong with a value to its Field. All Fields of one document add to
// the same list of problems.
type Field struct {
	problems *Problems
	parent   *Field // nil for the document itself
	name     string // empty for an item of a list
	index    int    // of an item of a list
	failed   bool
	warnings Problems // kept in the document's own Field only
}

func rootField(problems *Problems) *Field { return &Field{problems: problems} }

// Key returns the field under a key of f.
func (f *Field) Key(name string) *Field {
	return &Field{problems: f.problems, parent: f, name: name}
}

// Item returns an item of the list f.
func (f *Field) Item(index int) *Field {
	return &Field{problems: f.problems, parent: f, index: index}
}

// Each ranges over a list of f's document, and stops once the report can take no more problems.
func Each[T any](f *Field, list []T) iter.Seq2[int, T] {
	return func(yield func(int, T) bool) {
		for i, item := range list {
			if f.problems.full() || !yield(i, item) {
				return
			}
		}
	}
}

// Path spells the position out. It is built on demand, since most fields have no problem.
func (f *Field) Path() string {
	return string(f.appendPath(make([]byte, 0, 64)))
}

func (f *Field) appendPath(path []byte) []byte {
	if f.parent == nil {
		return path
	}
	path = f.parent.appendPath(path)
	if f.name == "" {
		path = append(path, '[')
		path = strconv.AppendInt(path, int64(f.index), 10)
		return append(path, ']')
	}
	if len(path) > 0 {
		path = append(path, '.')
	}
	return append(path, f.name...)
}

// Fail reports a problem with the field's value.
func (f *Field) Fail(message string) { f.failOnLine(0, message) }

// Failf is Fail with a format.
func (f *Field) Failf(format string, args ...any) { f.Fail(fmt.Sprintf(format, args...)) }

// Failed reports whether Fail was called on f itself. Each call of Key or Item makes a new Field.
func (f *Field) Failed() bool { return f.failed }

func (f *Field) failOnLine(line int, message string) {
	f.failed = true
	if !f.problems.full() {
		*f.problems = append(*f.problems, Problem{Line: line, Key: f.Path(), Message: message})
	}
}

// Collect runs a check on a document that is in no file, and returns what it reported.
func Collect(check func(*Field)) Problems {
	var problems Problems
	check(rootField(&problems))
	return problems
}

// Check is Collect with an error for a result: nil, or of type Problems.
func Check(check func(*Field)) error { return Collect(check).orNil() }

// Compile is Check for a function that also builds a value. After a problem the value is zero.
func Compile[T any](compile func(*Field) T) (T, error) {
	var problems Problems
	compiled := compile(rootField(&problems))
	if len(problems) > 0 {
		var zero T
		return zero, problems
	}
	return compiled, nil
}

// Unique holds values that a document may list only once, each with the path of the field
// that has it. The Field itself would keep all its parents in memory.
type Unique[T comparable] map[T]string

// Add records a value, or reports it as a duplicate.
func (u Unique[T]) Add(value T, at *Field) {
	first, seen := u[value]
	if seen {
		at.Failf("%v is already at %s; expected it only once", value, first)
		return
	}
	u[value] = at.Path()
}
