// Package check has the small checks and waits that all tests of the built binary use.
package check

import (
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

// Patience bounds every wait for something that must happen.
const Patience = 10 * time.Second

// Eventually polls until done reports true, and fails the test if it never does.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for !done() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(5 * time.Millisecond)
	}
}

// NoError ends the test on an error.
func NoError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Must returns value, and panics on an error. It is for calls that cannot fail in a working test.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// HasLine reports whether one line holds all the words.
func HasLine(text string, words ...string) bool {
	return slices.ContainsFunc(strings.Split(text, "\n"), func(line string) bool {
		return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(line, word) })
	})
}

// FirstGroups returns the distinct values of a pattern's first group.
func FirstGroups(pattern, text string) (values []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		values = append(values, match[1])
	}
	slices.Sort(values)
	return slices.Compact(values)
}
