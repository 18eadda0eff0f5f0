package importer

import (
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

// csvRow reads the cells of one row into an object, and keeps the first error.
type csvRow struct {
	sheet  *csvSheet
	object *csvObject
	line   int
	cells  []string
	err    error
}

func (r *csvRow) fail(column int, message string) {
	if r.err == nil {
		r.err = csvProblem(r.line, "%s: %s", r.sheet.column(column), message)
	}
}

func (r *csvRow) failField(field csvField, message string) {
	r.fail(slices.Index(r.sheet.fields, field), message)
}

// filled yields a field's cells as typed, with their columns.
func (r *csvRow) filled(field csvField) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		for i, cell := range r.cells[:min(len(r.cells), len(r.sheet.fields))] {
			if r.sheet.fields[i] == field && csvFilled(cell) && !yield(i, cell) {
				return
			}
		}
	}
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
		texts := strings.FieldsFunc(csvClean(cell), func(r rune) bool { return strings.ContainsRune(",;| \t\n", r) })
		if len(texts) == 0 {
			r.fail(i, "expected a value or an empty cell, found only separators")
		}
		for _, text := range texts {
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

// csvJoin adds a field's items to a list, except those that it has already.
func csvJoin[T comparable](r *csvRow, field csvField, into *[]T, parse func(string) (T, error)) {
	for _, item := range csvItems(r, field, parse) {
		if r.isNew(field, fmt.Sprint(item)) {
			*into = append(*into, item)
		}
	}
}

// isNew records an item of one of the object's lists, and reports whether this is its first time.
func (r *csvRow) isNew(field csvField, value string) bool {
	seen := r.object.listed[csvItem{field, value}]
	r.object.listed[csvItem{field, value}] = true
	return !seen
}

func (r *csvRow) name() string {
	name, given := csvValue(r, "name", csvText)
	switch {
	case !given:
		r.failField("name", "expected a name in every row; repeat it where rows belong together")
	case object.CheckName(name) != nil:
		r.failField("name", `expected 1 to 64 letters, digits, ".", "_" or "-", starting with a letter or digit`)
	}
	return name
}

func (r *csvRow) disabled(into *bool) {
	csvSet(r, "disabled", into, csvTruth)
	// Where "x" marks those that are enabled, an empty cell means no.
	enabled, given := csvValue(r, "enabled", csvTruth)
	if given || r.line == r.object.line && slices.Contains(r.sheet.fields, "enabled") {
		*into = !enabled
		r.setOnce("enabled", "disabled", strconv.FormatBool(!enabled))
		if !given {
			column := r.sheet.column(slices.Index(r.sheet.fields, "enabled"))
			r.sheet.note(r.line, "%s is empty, so the %s is disabled", column, r.sheet.kind.noun)
		}
	}
}

// eids returns the row's prefixes in the row's instance.
func (r *csvRow) eids() []lisp.EID {
	instance, given := csvValue(r, "instance", csvInstance)
	return csvItems(r, "prefix", func(text string) (lisp.EID, error) {
		eid, err := csvEID(text)
		prefix, notIP := netip.ParsePrefix(text)
		if notIP == nil && prefix != prefix.Masked() {
			r.sheet.note(r.line, "a prefix has host bits set, and is read as %s", prefix.Masked())
		}
		if err != nil || !given {
			return eid, err
		}
		if strings.HasPrefix(text, "[") && eid.Instance() != instance {
			r.failField("instance", "expected the instance that the prefix has in brackets")
		}
		return eid.WithInstance(instance), nil
	})
}
