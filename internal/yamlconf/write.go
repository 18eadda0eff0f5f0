package yamlconf

import (
	"bufio"
	"fmt"
	"io"
	"reflect"
	"strconv"
	"strings"
)

// Write prints a struct as YAML, with the keys that its JSON would have. It quotes
// all text, so that no YAML reader takes a secret for a number, and escapes what
// a terminal would act on. The library's encoder does neither.
func Write[T any](out io.Writer, document T) error {
	w := bufio.NewWriter(out)
	writeStruct(w, reflect.ValueOf(document), "", "")
	return w.Flush()
}

// writeStruct starts its first line with lead, which may hold a list's dash, and the others with indent.
func writeStruct(w io.Writer, document reflect.Value, lead, indent string) {
	for field, value := range document.Fields() {
		key, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		omitted := options != "" && value.IsZero()
		emptyList := value.Kind() == reflect.Slice && value.Len() == 0
		if omitted || emptyList {
			continue
		}
		fmt.Fprintf(w, "%s%s:", lead, key)
		lead = indent
		value = reflect.Indirect(value)
		switch {
		case value.Kind() == reflect.Struct && value.IsZero():
			fmt.Fprintln(w, " {}") // nothing at all would read back as no struct
		case value.Kind() == reflect.Struct:
			fmt.Fprintln(w)
			writeStruct(w, value, indent+"  ", indent+"  ")
		case value.Kind() == reflect.Slice && value.Type().Elem().Kind() == reflect.Struct:
			fmt.Fprintln(w)
			for _, item := range value.Seq2() {
				writeStruct(w, item, indent+"  - ", indent+"    ")
			}
		default:
			fmt.Fprintln(w, "", inline(value))
		}
	}
}

// inline formats a plain value, or a list of them, for one line.
func inline(value reflect.Value) string {
	switch value.Kind() {
	case reflect.String:
		return strconv.Quote(value.String()) // YAML has all of Go's escapes
	case reflect.Slice:
		var items []string
		for _, item := range value.Seq2() {
			items = append(items, inline(item))
		}
		return "[" + strings.Join(items, ", ") + "]"
	default:
		return fmt.Sprint(value)
	}
}
