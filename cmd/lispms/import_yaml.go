package main

import (
	"bufio"
	"fmt"
	"io"
	"reflect"
	"strconv"
	"strings"

	"github.com/lispms/lispms/internal/admin/apitypes"
)

// printImportYAML writes the keys that JSON would have. It quotes all text, so
// that no YAML reader takes a secret for a number, and escapes what a terminal
// would act on, neither of which the library's encoder does.
func printImportYAML(out io.Writer, objects apitypes.Import) error {
	w := bufio.NewWriter(out)
	writeYAMLFields(w, reflect.ValueOf(objects), "", "")
	return w.Flush()
}

// writeYAMLFields starts its first line with lead, and the others with indent.
func writeYAMLFields(w io.Writer, object reflect.Value, lead, indent string) {
	for field, value := range object.Fields() {
		key, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		if options != "" && value.IsZero() || value.Kind() == reflect.Slice && value.Len() == 0 {
			continue
		}
		fmt.Fprintf(w, "%s%s:", lead, key)
		lead = indent
		switch value = reflect.Indirect(value); {
		case value.Kind() == reflect.Struct:
			fmt.Fprintln(w)
			writeYAMLFields(w, value, indent+"  ", indent+"  ")
		case value.Kind() == reflect.Slice && value.Type().Elem().Kind() == reflect.Struct:
			fmt.Fprintln(w)
			for _, item := range value.Seq2() {
				writeYAMLFields(w, item, indent+"  - ", indent+"    ")
			}
		default:
			fmt.Fprintln(w, "", yamlValue(value))
		}
	}
}

func yamlValue(value reflect.Value) string {
	switch value.Kind() {
	case reflect.String:
		return strconv.Quote(value.String()) // YAML has all of Go's escapes
	case reflect.Slice:
		var items []string
		for _, item := range value.Seq2() {
			items = append(items, yamlValue(item))
		}
		return "[" + strings.Join(items, ", ") + "]"
	default:
		return fmt.Sprint(value)
	}
}
