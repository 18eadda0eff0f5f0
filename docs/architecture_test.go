package docs_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	// quotedPath matches `server/` and `server/queue.go`.
	quotedPath = regexp.MustCompile("`([\\w.-]+/[\\w./-]*)`")
	// nameInPath matches "`Commit` in `server/commit.go`".
	nameInPath = regexp.MustCompile("`([\\w.]+)`\\s+in\\s+`([\\w./-]+)`")
)

func TestArchitectureNamesPathsThatExist(t *testing.T) {
	paths := quotedPath.FindAllStringSubmatch(read(t, "architecture.md"), -1)
	if len(paths) == 0 {
		t.Fatal("found no path")
	}
	for _, match := range paths {
		if _, err := os.Stat(filepath.Join("..", match[1])); err != nil {
			t.Errorf("the page names %s, which does not exist", match[1])
		}
	}
}

func TestArchitectureNamesCodeThatExists(t *testing.T) {
	names := nameInPath.FindAllStringSubmatch(read(t, "architecture.md"), -1)
	if len(names) == 0 {
		t.Fatal("found no name")
	}
	for _, match := range names {
		name := regexp.QuoteMeta(match[1])
		// A name with a dot is a call. Any other must be declared there.
		wanted := regexp.MustCompile(`(?m)^(func|type|var) (\(.*?\) )?` + name + `\b`)
		if strings.Contains(name, ".") {
			wanted = regexp.MustCompile(name + `\(`)
		}
		if !wanted.MatchString(sourceAt(t, match[2])) {
			t.Errorf("the page says that %s is in %s", match[1], match[2])
		}
	}
}

// sourceAt returns a Go file, or all those of a folder that are not tests.
func sourceAt(t *testing.T, path string) string {
	t.Helper()
	if !strings.HasSuffix(path, "/") {
		return read(t, filepath.Join("..", path))
	}
	files, err := filepath.Glob(filepath.Join("..", path, "*.go"))
	if err != nil {
		t.Fatal(err)
	}
	var source strings.Builder
	for _, file := range files {
		if !strings.HasSuffix(file, "_test.go") {
			source.WriteString(read(t, file))
		}
	}
	return source.String()
}
