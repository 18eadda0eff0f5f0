package importer

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/lispms/lispms/internal/yamlconf"
)

const (
	// The header is looked for in this many filled rows and bytes.
	csvHeaderRows  = 10
	csvHeaderBytes = 64 << 10
)

// csvSeparatorLine is the first line with which Excel names the separator, as in "sep=;".
var csvSeparatorLine = regexp.MustCompile(`(?i)\A"?sep=([,;|\t])"?[,;\t ]*\n`)

// csvLayout is how a file is cut into cells, and where its header is.
type csvLayout struct {
	separator rune
	line      int // of the header
	known     int // how many of its titles are understood
	// spaced is set if the header has a space after each separator.
	spaced bool
}

func looksLikeCSV(text []byte) bool { return findCSVLayout(text).known > 0 }

// findCSVLayout takes the row and the separator that give the most known columns.
func findCSVLayout(text []byte) (best csvLayout) {
	separators := ",;\t|"
	declared := csvSeparatorLine.FindSubmatch(text)
	if declared != nil {
		separators = string(declared[1])
	}
	for _, separator := range separators {
		reader := csvLayout{separator: separator}.reader(text[:min(len(text), csvHeaderBytes)])
		reader.LazyQuotes = true
		for rows := 0; rows < csvHeaderRows; {
			cells, err := reader.Read()
			if err != nil {
				break
			}
			if !slices.ContainsFunc(cells, csvFilled) {
				continue
			}
			rows++
			// A router's comment or description may list the same words.
			remark := strings.HasPrefix(cells[0], "!") || strings.HasPrefix(csvClean(cells[0]), "description ")
			known := len(csvFieldsIn(cells))
			if known >= 2 && known > best.known && !remark {
				line, _ := reader.FieldPos(0)
				lacksSpace := func(cell string) bool { return !strings.HasPrefix(cell, " ") }
				spaced := separator != '\t' && !slices.ContainsFunc(cells[1:], lacksSpace)
				best = csvLayout{separator: separator, line: line, known: known, spaced: spaced}
			}
		}
	}
	return best
}

func (l csvLayout) reader(text []byte) *csv.Reader {
	reader := csv.NewReader(bytes.NewReader(text))
	reader.Comma = l.separator
	reader.TrimLeadingSpace = l.spaced
	reader.FieldsPerRecord = -1 // rows may differ in length
	return reader
}

// csvProblem must not be given the text of a cell: one separator too many puts a secret in any column.
func csvProblem(line int, format string, args ...any) error {
	return yamlconf.Problems{{Line: line, Message: fmt.Sprintf(format, args...)}}
}

func readCSV(text []byte, opts Options) (*Result, error) {
	layout := findCSVLayout(text)
	if layout.known == 0 {
		return nil, csvProblem(1, "expected a header row; %s", csvKindsHelp)
	}
	s := &csvSheet{result: &Result{Syntax: "csv"}, objects: map[string]*csvObject{}}
	reader := layout.reader(text)
	reported := 0
	for {
		reader.LazyQuotes = s.header == nil // a title may have any quotes
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return s.finish(layout.line)
		}
		broken, ok := errors.AsType[*csv.ParseError](err)
		if ok {
			return nil, csvProblem(broken.StartLine, `a quote is misplaced or not closed; `+
				`put the whole cell in quotes, and write "" for a quote inside it`)
		}
		line, _ := reader.FieldPos(0)
		switch {
		case !slices.ContainsFunc(cells, csvFilled), line == 1 && csvSeparatorLine.Match(text):
		case line < layout.line:
			s.note(line, "left out, since it is above the header")
		case s.header == nil:
			err = s.readHeader(line, cells)
		default:
			err = s.readRow(line, cells)
		}
		if err != nil {
			return nil, err
		}
		if opts.Progress != nil && line >= reported+progressStep {
			reported = line
			opts.Progress(line)
		}
	}
}

// csvSheet gathers the rows of a file into objects.
type csvSheet struct {
	result *Result
	kind   *csvKind
	header []string
	// fields has each column's meaning, or "".
	fields  []csvField
	objects map[string]*csvObject
	order   []*csvObject
}

func (s *csvSheet) note(line int, format string, args ...any) {
	s.result.Notes = append(s.result.Notes, Note{Line: line, Message: fmt.Sprintf(format, args...)})
}

func (s *csvSheet) column(i int) string {
	if i >= len(s.header) || s.header[i] == "" {
		return fmt.Sprintf("column %d", i+1)
	}
	return fmt.Sprintf("column %d (%.40q)", i+1, s.header[i])
}

func (s *csvSheet) readHeader(line int, cells []string) error {
	s.kind = csvKindOf(cells)
	if s.kind == nil {
		return csvProblem(line, "the header does not tell what the file lists; %s", csvKindsHelp)
	}
	named := csvFieldsIn(cells)["name"]
	for i, cell := range cells {
		s.header = append(s.header, csvClean(cell))
		field := s.kind.field(cell)
		// A column "Customer" gives the name, unless another column does.
		if field == "customer" && named {
			field = ""
		} else if field == "customer" {
			field = "name"
		}
		if field == "description" && slices.Contains(s.fields, field) {
			field = "" // such as "Remarks" beside "Description"
		}
		first := slices.Index(s.fields, field)
		if field != "" && first >= 0 && !slices.Contains(s.kind.lists, field) {
			return csvProblem(line, "%s means the same as %s; remove or rename one", s.column(i), s.column(first))
		}
		if field == "" && csvFilled(cell) {
			s.note(line, "%s is not a setting of a %s and is left out", s.column(i), s.kind.noun)
		}
		s.fields = append(s.fields, field)
	}
	return nil
}

func (s *csvSheet) readRow(line int, cells []string) error {
	if slices.EqualFunc(cells, s.header, func(cell, title string) bool { return csvClean(cell) == title }) {
		return nil // joined files repeat the header
	}
	for i, cell := range cells {
		switch {
		case !csvFilled(cell) || i < len(s.fields) && s.fields[i] != "": // empty, or a known column
		case i == 0 && s.header[0] == "" && csvDigits.MatchString(csvClean(cell)): // row numbers
		case i >= len(s.header) || s.header[i] == "":
			return csvProblem(line, "%s has a value but no header; "+
				"name the column, or put quotes around a cell that holds the separator", s.column(i))
		case csvRestriction.MatchString(csvFold(s.header[i])):
			return csvProblem(line, "%s looks like a restriction, and leaving it out could allow too much; "+
				"remove it, or rename it to one of: %s", s.column(i), s.kind.titles())
		}
	}
	row := &csvRow{sheet: s, line: line, cells: cells}
	key := s.kind.key(row)
	if row.err != nil {
		return row.err
	}
	if s.objects[key] == nil {
		s.objects[key] = &csvObject{key: key, line: line, listed: map[csvItem]bool{}}
		s.order = append(s.order, s.objects[key])
	}
	row.object = s.objects[key]
	s.kind.read(row)
	return row.err
}

func (s *csvSheet) finish(headerLine int) (*Result, error) {
	if len(s.order) == 0 {
		return nil, csvProblem(headerLine, "expected rows below the header")
	}
	for _, o := range s.order {
		err := s.kind.add(s.result, o)
		problems, ok := errors.AsType[yamlconf.Problems](err)
		if ok {
			for i, p := range problems {
				problems[i].Line = o.line
				problems[i].Key = s.kind.noun + ": " + p.Key
			}
			return nil, problems
		}
	}
	return s.result, nil
}
