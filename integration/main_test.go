// Package integration_test drives the built binary over real sockets. Its
// messages are built and read here, byte by byte from the specifications, so
// that a fault in package lisp cannot hide itself.
package integration_test

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

// patience bounds every wait for something that must happen.
const patience = 10 * time.Second

var build struct {
	once sync.Once
	dir  string
	err  error
}

func TestMain(m *testing.M) {
	// The tests mostly wait, so more than one for each core may run. -parallel overrides this.
	_ = flag.Set("test.parallel", strconv.Itoa(min(3*runtime.GOMAXPROCS(0), 24)))
	code := m.Run()
	if build.dir != "" {
		_ = os.RemoveAll(build.dir)
	}
	os.Exit(code)
}

// binary returns the path of lispms, built once, with the race detector if the
// tests have it.
func binary(t testing.TB) string {
	t.Helper()
	root := testenv.ModuleRoot(t)
	build.once.Do(func() {
		if build.dir, build.err = os.MkdirTemp("", "lispms-integration"); build.err == nil {
			build.err = errors.Join(touchSources(root), compile(root, build.dir))
		}
	})
	if build.err != nil {
		t.Fatalf("building lispms: %v", build.err)
	}
	return filepath.Join(build.dir, "lispms")
}

func compile(root, dir string) error {
	args := []string{"build", "-buildvcs=false", "-o", filepath.Join(dir, "lispms")}
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	cmd := exec.Command("go", append(args, "./cmd/lispms")...)
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%w\n%s", err, out)
	}
	return nil
}

// touchSources lists the module's folders. The tests import none of the
// product, so go test would otherwise keep a cached pass after it changed.
func touchSources(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != root && strings.HasPrefix(entry.Name(), ".") {
			return filepath.SkipDir
		}
		return err
	})
}

// eventually polls until done reports true, and fails the test if it never does.
func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
