package importer

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/lispms/lispms/internal/yamlconf"
)

const (
	csvListedErrors = 1000
	// csvCountedErrors bounds the time spent on a hopeless file.
	csvCountedErrors = 100_000
)

// csvReport is all that is wrong with a CSV. It is yamlconf.Problems, without the bound of that type's message.
type csvReport []yamlconf.Problem

func (r csvReport) Error() string {
	lines := make([]string, len(r))
	for i, p := range r {
		lines[i] = p.String()
	}
	return strings.Join(lines, "\n")
}

func (r csvReport) Unwrap() error { return yamlconf.Problems(r) }

// fail must not be given the text of a cell: one separator too many puts a secret in any column.
func (s *csvSheet) fail(line int, format string, args ...any) {
	s.failures++
	if len(s.report) < csvListedErrors {
		s.report = append(s.report, yamlconf.Problem{Line: line, Message: fmt.Sprintf(format, args...)})
	}
}

// failObject reports the result of compiling an object.
func (s *csvSheet) failObject(o *csvObject, err error) {
	problems, _ := errors.AsType[yamlconf.Problems](err)
	for _, p := range problems {
		s.fail(o.line, "%s: %s: %s", s.kind.noun, p.Key, p.Message)
	}
}

func (s *csvSheet) hopeless() bool { return s.failures >= csvCountedErrors }

func (s *csvSheet) err() error {
	if s.failures == 0 {
		return nil
	}
	slices.SortStableFunc(s.report, func(a, b yamlconf.Problem) int { return a.Line - b.Line })
	rest := s.failures - len(s.report)
	if rest > 0 {
		message := fmt.Sprintf("%d more errors are not listed", rest)
		if s.hopeless() {
			message += ", and the rest of the file was not checked"
		}
		s.report = append(s.report, yamlconf.Problem{Message: message})
	}
	return s.report
}
