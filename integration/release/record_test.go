// Package release_test fails when something that a release offered goes missing.
//
// Each test lists what this version offers, one fact a line, and compares the
// list with a sorted file in testdata. New facts are fine; a missing one is a
// failure. The facts come from the compiled packages and the running binary, so
// internal packages may be moved and renamed freely.
//
// To record a release, run this as root, so that the router starts too:
//
//	go test ./integration/release -update
//
// It only ever adds lines. With -source FOLDER it reads another checkout.
package release_test

import (
	"errors"
	"flag"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "add what this version offers to the files in testdata")

// compareWithRecord fails for each line of testdata/NAME.txt that is not among the facts.
func compareWithRecord(t *testing.T, name string, facts []string) {
	t.Helper()
	path := filepath.Join("testdata", name+".txt")
	text, err := os.ReadFile(path)
	isNewRecord := *update && errors.Is(err, fs.ErrNotExist)
	if !isNewRecord {
		must(t, err)
	}
	recorded := lines(string(text))
	if len(recorded) == 0 && !*update {
		t.Fatalf("%s is empty", path)
	}
	slices.Sort(facts)
	for _, fact := range recorded {
		_, found := slices.BinarySearch(facts, fact)
		if !found {
			t.Errorf("a release offered this (%s), and it is gone or has changed:\n\t%s", path, fact)
		}
	}
	if *update {
		all := slices.Concat(recorded, facts)
		slices.Sort(all)
		must(t, os.WriteFile(path, []byte(strings.Join(slices.Compact(all), "\n")+"\n"), 0o644))
	}
}

// lines leaves out empty lines, and takes either kind of line end.
func lines(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == '\n' || r == '\r' })
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
