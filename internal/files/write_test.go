package files

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

type writer = func(string, func(*os.File) error) error

func createWithoutLinks(path string, fill func(*os.File) error) error {
	return write(path, fill, renameNew)
}

// expectOnly expects path to be private, to hold want, and to be alone in its folder.
func expectOnly(t *testing.T, path, want string) {
	t.Helper()
	entries, _ := os.ReadDir(filepath.Dir(path))
	got, err := os.ReadFile(path)
	if err != nil || string(got) != want || len(entries) != 1 {
		t.Fatalf("got %q, %v among %v; want only %q", got, err, entries, want)
	}
	if info, _ := entries[0].Info(); info.Mode().Perm() != 0o600 {
		t.Errorf("the mode is %v", info.Mode())
	}
}

func TestReplaceKeepsTheOldFileUntilTheNewIsWhole(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a")
	if err := Replace(path, Text("old")); err != nil {
		t.Fatal(err)
	}
	full := errors.New("the disk is full")
	err := Replace(path, func(temp *os.File) error { return errors.Join(Text("ne")(temp), full) })
	if !errors.Is(err, full) {
		t.Errorf("got %v", err)
	}
	expectOnly(t, path, "old")

	if err := Replace(path, Text("new")); err != nil {
		t.Fatal(err)
	}
	expectOnly(t, path, "new")
}

func TestCreateLeavesAFileThatAppearedMeanwhile(t *testing.T) {
	for name, create := range map[string]writer{"with links": Create, "without": createWithoutLinks} {
		path := filepath.Join(t.TempDir(), "a")
		err := create(path, func(temp *os.File) error {
			return errors.Join(Text("slower")(temp), create(path, Text("faster")))
		})
		if !errors.Is(err, fs.ErrExist) {
			t.Errorf("%s: got %v", name, err)
		}
		expectOnly(t, path, "faster")
	}
}
