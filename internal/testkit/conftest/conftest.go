// Package conftest has what the tests of configuration files share.
package conftest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/yamlconf"
)

// Write makes a file and returns its path.
func Write(t testing.TB, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// File makes a file named a.yaml in a new folder, and returns its path.
func File(t testing.TB, text string) string {
	t.Helper()
	return Write(t, filepath.Join(t.TempDir(), "a.yaml"), text)
}

// Same expects no error, and that got equals want.
func Same[T any](t *testing.T, got, want T, err error) {
	t.Helper()
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("error %v\n got %+v\nwant %+v", err, got, want)
	}
}

// Numbered repeats a format with the numbers from 0 to n-1.
func Numbered(format string, n int) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, format, i)
	}
	return text.String()
}

// OneProblem expects err, from loading text, to be a single problem that goes on
// with want after "a.yaml:". It must not show "hunter2", the secret of these tests.
func OneProblem(t *testing.T, text string, err error, want string) {
	t.Helper()
	problems, _ := errors.AsType[yamlconf.Problems](err)
	if len(problems) != 1 || !strings.Contains(err.Error(), "a.yaml:"+want) || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("%.200s\n got %v\nwant %s", text, err, want)
	}
}

var (
	yamlExample = regexp.MustCompile("(?s)```ya?ml\n(.*?)```")
	// routerKey tells an example for "lispms xtr" from one for "lispms serve".
	routerKey = regexp.MustCompile(`(?m)^rloc:`)
)

// Example is a block of YAML in the manual.
type Example struct{ Page, Text string }

// Examples returns the examples of the README and the manual, in their order on each page.
func Examples(t *testing.T) (server, router []Example) {
	t.Helper()
	root := testenv.ModuleRoot(t)
	pages, _ := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	for _, page := range append(pages, filepath.Join(root, "README.md")) {
		for _, match := range yamlExample.FindAllStringSubmatch(read(t, page), -1) {
			example := Example{Page: filepath.Base(page), Text: match[1]}
			switch {
			case strings.Contains(example.Text, "scrape_configs:"): // for Prometheus
			case routerKey.MatchString(example.Text):
				router = append(router, example)
			default:
				server = append(server, example)
			}
		}
	}
	if len(server) == 0 || len(router) == 0 {
		t.Fatalf("found %d examples for the server and %d for the router", len(server), len(router))
	}
	return server, router
}

// ExpectEveryKey expects a page under docs/ to mention each key of a document, at any depth.
func ExpectEveryKey(t *testing.T, page string, document reflect.Type) {
	t.Helper()
	text := read(t, filepath.Join(testenv.ModuleRoot(t), "docs", page))
	for _, key := range keysOf(document) {
		if !strings.Contains(text, key+"`") && !strings.Contains(text, key+":") {
			t.Errorf("%s leaves out %s", page, key)
		}
	}
}

func keysOf(document reflect.Type) (keys []string) {
	switch document.Kind() {
	case reflect.Slice, reflect.Pointer:
		return keysOf(document.Elem())
	case reflect.Struct:
		for field := range document.Fields() {
			key, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			keys = append(keys, key)
			keys = append(keys, keysOf(field.Type)...)
		}
	}
	return keys
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}
