package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/urfave/cli/v2"
)

// rowsPerBlock is how many rows are held back to align their columns.
const rowsPerBlock = 5000

// plain spells out what a terminal would act on, such as escapes, tabs, line
// ends and changes of direction.
func plain(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}

// plainLines is plain, but keeps the line ends.
func plainLines(text string) string {
	return strings.Join(each(strings.Split(text, "\n"), plain), "\n")
}

// plainJSON escapes what encoding/json lets through to a terminal.
func plainJSON(text []byte) string {
	var out strings.Builder
	for _, r := range string(text) {
		if r == '\n' || unicode.IsGraphic(r) {
			out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String()
}

func printJSON[T any](c *cli.Context, value T) error {
	text, err := json.MarshalIndent(value, "", "  ")
	if err == nil {
		_, err = fmt.Fprintln(c.App.Writer, plainJSON(text))
	}
	return err
}

// page is output for people. Everything written to it passes through plain.
type page struct{ columns *columns }

func newPage(out io.Writer) page { return page{&columns{out: out}} }

func (p page) line(format string, args ...any) {
	p.columns.add(plain(fmt.Sprintf(format, args...)))
}

func (p page) row(cells ...string) {
	p.columns.add(each(cells, plain)...)
}

// field is a row of a name and a value, left out if the value is empty.
func (p page) field(name, value string) {
	if value != "" {
		p.row(name+":", value)
	}
}

// fieldf is field with a formatted value.
func (p page) fieldf(name, format string, args ...any) { p.field(name, fmt.Sprintf(format, args...)) }

// table is a way to show items as rows.
type table[T any] struct {
	// header has two spaces between columns.
	header string
	rows   func(page, T)
}

func (t table[T]) printHeader(p page) { p.row(strings.Split(t.header, "  ")...) }

// section prints a titled table, or nothing if there are no items.
func (t table[T]) section(p page, title string, items []T) {
	if len(items) == 0 {
		return
	}
	p.line("")
	p.line("%s", title)
	t.printHeader(p)
	for _, item := range items {
		t.rows(p, item)
	}
}

// list prints items as they come, so that the whole mapping table needs no memory.
func (t table[T]) list(c *cli.Context, items iter.Seq2[T, error], ifEmpty string) error {
	limit, err := number(c, "limit")
	if err != nil {
		return err
	}
	out := bufio.NewWriter(c.App.Writer)
	defer out.Flush()
	p := newPage(out)
	p.columns.cuts = showsOnTerminal(c.App.Writer)
	count := 0
	for item, err := range items {
		if err != nil {
			return err
		}
		if limit > 0 && count == limit {
			defer fmt.Fprintf(c.App.ErrWriter, "There are more than these %d; --limit 0 prints all.\n", limit)
			break
		}
		if err := t.item(c, out, p, item, count); err != nil {
			return err
		}
		count++
	}
	asJSON := c.Bool("json")
	switch {
	case asJSON && count == 0:
		fmt.Fprintln(out, "[]")
	case asJSON:
		fmt.Fprintln(out, "\n]")
	case count == 0:
		p.line("%s", ifEmpty)
	}
	return cmp.Or(p.columns.Flush(), out.Flush())
}

func (t table[T]) item(c *cli.Context, out io.Writer, p page, item T, index int) error {
	if c.Bool("json") {
		text, err := json.MarshalIndent(item, "  ", "  ")
		fmt.Fprint(out, either(index == 0, "[\n  ", ",\n  "), plainJSON(text))
		return err
	}
	if index%rowsPerBlock == 0 {
		if err := p.columns.Flush(); err != nil {
			return err
		}
		t.printHeader(p)
	}
	t.rows(p, item)
	return nil
}

// show prints a value as JSON or for people.
func show[T any](c *cli.Context, value T, forPeople func(page, T)) error {
	if c.Bool("json") {
		return printJSON(c, value)
	}
	p := newPage(c.App.Writer)
	forPeople(p, value)
	return p.columns.Flush()
}

// confirm prints a sentence, or the changed object as JSON.
func confirm[T any](c *cli.Context, value T, verb, what string) error {
	return show(c, value, func(p page, _ T) { p.line("%s %s.", verb, what) })
}

// each turns every item into text.
func each[T any](items []T, text func(T) string) []string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = text(item)
	}
	return texts
}

func either(condition bool, then, otherwise string) string {
	if condition {
		return then
	}
	return otherwise
}

type integer interface {
	int | uint8 | uint16 | uint32 | uint64
}

func decimal[N integer](n N) string { return fmt.Sprint(n) }

// nonZero is empty for zero, which stands for "none" or "no limit".
func nonZero[N integer](n N) string { return either(n == 0, "", decimal(n)) }

func yesNo(truth bool) string        { return either(truth, "yes", "no") }
func orDash(text string) string      { return cmp.Or(text, "-") }
func commas(texts []string) string   { return strings.Join(texts, ", ") }
func words(identifier string) string { return strings.ReplaceAll(identifier, "_", " ") }
func timestamp(t time.Time) string   { return t.UTC().Format("2006-01-02 15:04:05Z") }

func ago(t *time.Time) string {
	if t == nil {
		return "never"
	}
	return max(time.Since(*t), 0).Round(time.Second).String() + " ago"
}

// inInstance writes an EID as the commands read it.
func inInstance(eid string, instance uint32) string {
	if instance == 0 || eid == "" || strings.HasPrefix(eid, "[") {
		return eid
	}
	return fmt.Sprintf("[%d]%s", instance, eid)
}
