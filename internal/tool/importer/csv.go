package importer

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

const (
	// The header is looked for in this many filled rows and bytes.
	csvHeaderRows  = 10
	csvHeaderBytes = 64 << 10
	// csvMaxColumns counts up to the last column that has a title.
	csvMaxColumns = 1000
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
		reader := csvLayout{separator: separator}.reader(bytes.NewReader(text[:min(len(text), csvHeaderBytes)]))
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
			// A router's comment or description, or the filter of a show command, may list the same words.
			command, prompt := cutPrompt(cleanTerminal(cells[0]))
			remark := strings.HasPrefix(cells[0], "!") || strings.HasPrefix(csvClean(cells[0]), "description ")
			remark = remark || prompt != "" && strings.Contains(strings.TrimSpace(command), " ")
			known := len(csvFieldsIn(cells))
			if csvListsSites(cells) {
				known++ // by its title alone, that column is one more name
			}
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

func (l csvLayout) reader(text io.Reader) *csv.Reader {
	reader := csv.NewReader(text)
	reader.ReuseRecord = true
	reader.Comma = l.separator
	reader.TrimLeadingSpace = l.spaced
	reader.FieldsPerRecord = -1 // rows may differ in length
	return reader
}

func readCSV(c *collector, text []byte) error {
	s := &csvSheet{
		c:       c,
		columns: map[csvField][]int{},
		lengths: map[int]int{},
		refused: map[int]bool{},
		objects: map[string]*csvObject{},
		rlocs:   map[netip.Prefix]int{},
		sites:   map[string]int{},
	}
	layout := findCSVLayout(text)
	if layout.known == 0 {
		s.fail(1, "expected a header row; %s", csvKindsHelp)
		return s.err()
	}
	s.readRows(layout, text)
	if c.overLimit != nil {
		return c.overLimit
	}
	if len(s.order) == 0 && s.failures == 0 {
		s.fail(layout.line, "expected rows below the header")
	}
	for _, o := range s.order {
		if !o.failed && !s.hopeless() {
			s.kind.add(s, o)
		}
	}
	return s.err()
}

func (s *csvSheet) readRows(layout csvLayout, text []byte) {
	reader := layout.rows(text)
	for s.c.overLimit == nil && !s.hopeless() {
		reader.LazyQuotes = s.header == nil // a title may have any quotes
		cells, err := reader.next()
		switch {
		case errors.Is(err, io.EOF):
			return
		case errors.Is(err, errLongRow):
			line := 1 + bytes.Count(text[:reader.start], []byte("\n"))
			s.fail(line, "expected at most %d bytes in a row; a quote may not be closed", maxLineSize)
			return
		}
		broken, isBroken := errors.AsType[*csv.ParseError](err)
		if isBroken {
			s.fail(broken.StartLine, `a quote is misplaced or not closed; `+
				`put the whole cell in quotes, and write "" for a quote inside it`)
			continue
		}
		line, _ := reader.FieldPos(0)
		s.c.reached(line)
		switch {
		case !slices.ContainsFunc(cells, csvFilled), line == 1 && csvSeparatorLine.Match(text):
		case line < layout.line:
			s.c.note(line, "left out, since it is above the header")
		case s.header != nil:
			s.readRow(line, cells)
		case !s.readHeader(line, cells):
			return
		default:
			s.countAhead(layout, text[reader.InputOffset():])
		}
	}
}

// csvSheet gathers the rows of a file into objects.
type csvSheet struct {
	c      *collector
	kind   *csvKind
	header []string
	// fields has each column's meaning, or "", and columns the columns of each meaning.
	fields  []csvField
	columns map[csvField][]int
	// lengths has the length column of each address column that has one.
	lengths map[int]int
	// restricts marks the unknown columns that sound like a restriction, and refused those reported as errors.
	restricts []bool
	refused   map[int]bool

	objects map[string]*csvObject
	order   []*csvObject
	rows    int
	// rlocs and sites have the line of the subscriber that has each.
	rlocs map[netip.Prefix]int
	sites map[string]int

	report   csvReport
	failures int
}

func (s *csvSheet) column(i int) string {
	if i >= len(s.header) || s.header[i] == "" {
		return fmt.Sprintf("column %d", i+1)
	}
	return fmt.Sprintf("column %d (%.40q)", i+1, s.header[i])
}

// readHeader reports whether the rows can be read.
func (s *csvSheet) readHeader(line int, cells []string) bool {
	for !csvFilled(cells[len(cells)-1]) {
		cells = cells[:len(cells)-1]
	}
	if len(cells) > csvMaxColumns {
		s.fail(line, "expected at most %d columns", csvMaxColumns)
		return false
	}
	s.kind = csvKindOf(cells)
	if s.kind == nil && s.c.keysOptional {
		s.kind = csvKindOf(append([]string{"secret"}, cells...))
	}
	if s.kind == nil {
		s.fail(line, "the header does not tell what the file lists; %s", csvKindsHelp)
		return false
	}
	named := csvFieldsIn(cells)["name"]
	for i, cell := range cells {
		s.header = append(s.header, csvClean(cell))
		field := s.kind.field(cell)
		// A column "Customer" gives the name, unless another column does. Then it may give the owner.
		if field == "customer" && !named {
			field = "name"
		}
		unusedOwner := field == "customer" && !s.c.withCustomers
		if unusedOwner {
			field = ""
		}
		if (field == "description" || field == "customer") && slices.Contains(s.fields, field) {
			field = "" // such as "Remarks" beside "Description"
		}
		first := slices.Index(s.fields, field)
		if field != "" && first >= 0 && !slices.Contains(s.kind.lists, field) {
			s.fail(line, "%s means the same as %s; remove or rename one", s.column(i), s.column(first))
		}
		_, isLength := csvLengthOwner(cell)
		if field == "" && isLength {
			field = csvLength
		}
		if unusedOwner {
			s.c.note(line, "%s is left out; with --with-customers it names the owner", s.column(i))
		} else if field == "" && csvFilled(cell) {
			s.c.note(line, "%s is not a setting of a %s and is left out", s.column(i), s.kind.noun)
		}
		s.fields = append(s.fields, field)
		s.restricts = append(s.restricts, field == "" && csvRestriction.MatchString(csvFold(cell)))
		s.columns[field] = append(s.columns[field], i)
	}
	s.pairLengths(line)
	return true
}

func (s *csvSheet) readRow(line int, cells []string) {
	titled := cells[:min(len(cells), len(s.header))]
	if slices.EqualFunc(titled, s.header, func(cell, title string) bool { return csvClean(cell) == title }) {
		return // joined files repeat the header
	}
	s.rows++
	if s.rows > maxItems {
		s.c.exceed(line, maxItems, "rows")
	}
	if !s.checkUnknownCells(line, cells) {
		return
	}
	row := &csvRow{sheet: s, line: line, cells: cells}
	key := s.kind.key(row)
	row.object = s.objects[key]
	if len(row.failed) > 0 {
		row.object = &csvObject{line: line} // so that its other cells are checked too
	} else if row.object == nil {
		row.object = &csvObject{key: key, line: line}
		s.objects[key] = row.object
		s.order = append(s.order, row.object)
	}
	s.kind.read(row)
	row.object.failed = row.object.failed || len(row.failed) > 0
}

// checkUnknownCells refuses values that must not be left out, and reports whether the cells fit their columns.
func (s *csvSheet) checkUnknownCells(line int, cells []string) bool {
	for i, cell := range cells {
		switch {
		case i < len(s.fields) && s.fields[i] != "" || !csvFilled(cell) || s.refused[i]: // known, or empty
		case i == 0 && s.header[0] == "" && csvDigits.MatchString(csvClean(cell)): // row numbers
		case i >= len(s.header) || s.header[i] == "":
			s.fail(line, "%s has a value but no header; "+
				"name the column, or put quotes around a cell that holds the separator", s.column(i))
			return false
		case s.restricts[i]:
			s.refused[i] = true
			s.fail(line, "%s looks like a restriction, and leaving it out could allow too much; "+
				"remove it, or rename it to one of: %s", s.column(i), s.kind.titles())
		case onlyAMask(csvClean(cell)) && mayBeMask(csvClean(cell)), csvSlashLength.MatchString(csvClean(cell)):
			s.refused[i] = true
			s.fail(line, `%s seems to hold masks or lengths; remove it, or rename it to "mask"`, s.column(i))
		}
	}
	return true
}
