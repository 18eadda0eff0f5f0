package config

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

var (
	yamlExample = regexp.MustCompile("(?s)```ya?ml\n(.*?)```")
	// routerKey tells an example for "lispms xtr" from one for "lispms serve".
	routerKey = regexp.MustCompile(`(?m)^rloc:`)
)

func readPage(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestExamplesLoad(t *testing.T) {
	root := testenv.ModuleRoot(t)
	example, err := Load(filepath.Join(root, "deploy", "lispms.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	// Its comment says that the rest shows the defaults.
	example.Sites, example.Subscribers, example.Mappings = nil, nil, nil
	same(t, example, Default(), nil)
	if _, err := LoadXTR(filepath.Join(root, "deploy", "xtr.yaml")); err != nil {
		t.Error(err)
	}

	pages, _ := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	found := 0
	for _, page := range append(pages, filepath.Join(root, "README.md")) {
		for _, match := range yamlExample.FindAllStringSubmatch(readPage(t, page), -1) {
			if strings.Contains(match[1], "scrape_configs:") {
				continue // it is for Prometheus
			}
			found++
			_, err := load(t, match[1])
			if routerKey.MatchString(match[1]) {
				_, err = loadXTR(t, match[1])
			}
			if err != nil {
				t.Errorf("%s:\n%s\n%v", page, match[1], err)
			}
		}
	}
	if found == 0 {
		t.Error("found no example")
	}
}

func TestManualHasTheDefaultsAndEveryKey(t *testing.T) {
	page := readPage(t, filepath.Join(testenv.ModuleRoot(t), "docs", "configuration.md"))
	same(t, mustLoad(t, yamlExample.FindStringSubmatch(page)[1]), Default(), nil)
	expectEveryKey(t, page, reflect.TypeFor[Server]())
}

func TestRouterManualHasEveryKey(t *testing.T) {
	expectEveryKey(t, readPage(t, filepath.Join(testenv.ModuleRoot(t), "docs", "xtr.md")), reflect.TypeFor[XTR]())
}

func expectEveryKey(t *testing.T, page string, document reflect.Type) {
	t.Helper()
	switch document.Kind() {
	case reflect.Slice, reflect.Pointer:
		expectEveryKey(t, page, document.Elem())
	case reflect.Struct:
		for i, key := range newDecoder(0).schemaOf(document).names {
			if !strings.Contains(page, key+"`") && !strings.Contains(page, key+":") {
				t.Errorf("the manual leaves out %s", key)
			}
			expectEveryKey(t, page, document.Field(i).Type)
		}
	}
}
