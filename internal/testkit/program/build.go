// Package program builds lispms and runs it, on this host or in a network namespace. A package that uses it calls
// Main from its TestMain.
//
//	Machine ─┬─ Spawn, Run ──► Process   any command: output, signals, exit code
//	         └─ Serve ───────► Daemon    a Process with an admin address: metrics, reload, restart
//	Operator                             commands typed in one folder, with their exit codes checked
package program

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

	"github.com/lispms/lispms/internal/testkit/testenv"
)

var build struct {
	once sync.Once
	dir  string
	err  error
}

// Main is the TestMain of a package that runs lispms. It removes the binary at the end.
func Main(m *testing.M) {
	// The tests mostly wait, so more than one for each core may run. -parallel overrides this.
	_ = flag.Set("test.parallel", strconv.Itoa(min(3*runtime.GOMAXPROCS(0), 24)))
	code := m.Run()
	if build.dir != "" {
		_ = os.RemoveAll(build.dir)
	}
	os.Exit(code)
}

// Binary returns the path of lispms, built once, with the race detector if the
// tests have it.
func Binary(t testing.TB) string {
	t.Helper()
	root := testenv.ModuleRoot(t)
	build.once.Do(func() {
		build.dir, build.err = os.MkdirTemp("", "lispms-integration")
		if build.err == nil {
			build.err = errors.Join(touchSources(root), compile(root, build.dir))
		}
	})
	if build.err != nil {
		t.Fatalf("building lispms: %v", build.err)
	}
	return filepath.Join(build.dir, "lispms")
}

// compile puts lispms in dir. Go's build cache keeps a binary that "go run" has linked, but not one from "go build".
// So "go run" hands the binary to cp, and all test packages share one link.
func compile(root, dir string) error {
	args := []string{"run", "-buildvcs=false", "-exec", "cp"}
	if hasRaceDetector() {
		args = append(args, "-race")
	}
	cmd := exec.Command("go", append(args, "./cmd/lispms", filepath.Join(dir, "lispms"))...)
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%w\n%s", err, out)
	}
	return nil
}

func hasRaceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// touchSources reads the module's folders, which makes them inputs of the test. The tests do not import
// cmd/lispms, so go test would otherwise keep a cached pass after the product changed.
func touchSources(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != root && strings.HasPrefix(entry.Name(), ".") {
			return filepath.SkipDir
		}
		return err
	})
}
