package importer

import (
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

// csvRow reads the cells of one row into an object.
type csvRow struct {
	sheet  *csvSheet
	object *csvObject
	line   int
	cells  []string
	// failed has the columns that were reported, so that each is reported once.
	failed []int
	// eid is the prefix of a static mapping's row.
	eid lisp.EID
}

func (r *csvRow) fail(column int, message string) {
	if !slices.Contains(r.failed, column) {
		r.failed = append(r.failed, column)
		r.sheet.fail(r.line, "%s: %s", r.sheet.column(column), message)
	}
}

func (r *csvRow) failField(field csvField, message string) {
	r.fail(r.sheet.columns[field][0], message)
}

// filled yields a field's cells as typed, with their columns.
func (r *csvRow) filled(field csvField) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		for _, i := range r.sheet.columns[field] {
			if i >= len(r.cells) || csvFilled(r.cells[i]) && !yield(i, r.cells[i]) {
				return
			}
		}
	}
}

// split returns the items of a cell that holds a list.
func (r *csvRow) split(column int, cell string) []string {
	texts := strings.FieldsFunc(csvClean(cell), func(r rune) bool { return strings.ContainsRune(",;| \t\n", r) })
	if len(texts) == 0 {
		r.fail(column, "expected a value or an empty cell, found only separators")
	}
	return texts
}

// csvValue reads a field that has one value in a row.
func csvValue[T any](r *csvRow, field csvField, parse func(string) (T, error)) (value T, given bool) {
	for i, cell := range r.filled(field) {
		var err error
		value, err = parse(csvClean(cell))
		if err != nil {
			r.fail(i, err.Error())
		}
		given = err == nil
	}
	return value, given
}

// csvItems reads a field whose cells hold lists.
func csvItems[T any](r *csvRow, field csvField, parse func(string) (T, error)) (items []T) {
	for i, cell := range r.filled(field) {
		for _, text := range r.split(i, cell) {
			item, err := parse(text)
			if err != nil {
				r.fail(i, err.Error())
				return nil
			}
			items = append(items, item)
		}
	}
	return items
}

// csvSet reads a field that has one value for the whole object.
func csvSet[T comparable](r *csvRow, field csvField, into *T, parse func(string) (T, error)) {
	value, given := csvValue(r, field, parse)
	if given {
		*into = value
		r.setOnce(field, field, fmt.Sprint(value))
	}
}

// setOnce records the value of a setting, and fails if an earlier cell gave the object another.
func (r *csvRow) setOnce(column, setting csvField, value string) {
	o := r.object
	i := slices.IndexFunc(o.settings, func(item csvItem) bool { return item.field == setting })
	if i < 0 {
		o.settings = append(o.settings, csvItem{setting, value})
	} else if o.settings[i].value != value {
		r.failField(column, fmt.Sprintf("the %s that starts on line %d already has another value; "+
			"make them agree, or leave one empty", r.sheet.kind.noun, o.line))
	}
}

// csvJoin adds items to a list, except those that it has already.
func csvJoin[T comparable](r *csvRow, field csvField, into *[]T, items []T) {
	for _, item := range items {
		if r.isNew(field, fmt.Sprint(item)) {
			*into = append(*into, item)
		}
	}
}

// isNew records an item of one of the object's lists, and reports whether this is its first time.
func (r *csvRow) isNew(field csvField, value string) bool {
	r.sheet.c.countItems(r.line, 1)
	if r.object.listed == nil {
		r.object.listed = map[csvItem]bool{}
	}
	seen := r.object.listed[csvItem{field, value}]
	r.object.listed[csvItem{field, value}] = true
	return !seen
}

func (r *csvRow) name() string {
	name, given := csvValue(r, "name", csvText)
	switch {
	case !given:
		r.failField("name", "expected a name in every row; repeat it where rows belong together")
	case object.CheckName(name) != nil && isPlaceholder(name): // it would join the rows of different objects
		r.failField("name", "expected a name, found a placeholder or a spreadsheet's error value")
	}
	return name
}

// siteNames does not split at spaces, since a part of "Acme Berlin" might name another customer's site.
func (r *csvRow) siteNames() (names []string) {
	isSeparator := func(r rune) bool { return strings.ContainsRune(",;|\n", r) }
	for i, cell := range r.filled("sites") {
		for text := range strings.FieldsFuncSeq(csvClean(cell), isSeparator) {
			name := strings.TrimSpace(text)
			if object.CheckName(name) == nil {
				names = append(names, name)
			} else if name != "" {
				r.fail(i, `expected the names that the sites have in lispms, with ";" between several`)
			}
		}
	}
	return names
}

func (r *csvRow) disabled(into *bool) {
	csvSet(r, "disabled", into, csvTruth)
	// Where "x" marks those that are enabled, an empty cell means no.
	enabled, given := csvValue(r, "enabled", csvTruth)
	if given || r.line == r.object.line && len(r.sheet.columns["enabled"]) > 0 {
		*into = !enabled
		r.setOnce("enabled", "disabled", strconv.FormatBool(!enabled))
		if !given {
			column := r.sheet.column(r.sheet.columns["enabled"][0])
			r.sheet.c.note(r.line, "%s is empty, so the %s is disabled", column, r.sheet.kind.noun)
		}
	}
}
