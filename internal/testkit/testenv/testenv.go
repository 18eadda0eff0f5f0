// Package testenv skips tests whose tools are missing, and fails them instead
// where everything is meant to be installed.
package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"
)

// Missing ends a test that cannot run here. It is a failure when
// LISPMS_NO_SKIP is set, as it is in CI.
func Missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("LISPMS_NO_SKIP") != "" {
		t.Fatalf("%s (LISPMS_NO_SKIP is set)", reason)
	}
	t.Skip(reason)
}

// Tool returns the path of a program that the test needs.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, fmt.Sprintf("needs %s on PATH", name))
	}
	return path
}

// Chromium returns the path of a browser, under any of its usual names.
func Chromium(t testing.TB) string {
	t.Helper()
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, "needs chromium on PATH")
	return ""
}

// Etcd returns the path of etcd, and demands etcdctl too.
func Etcd(t testing.TB) string {
	t.Helper()
	Tool(t, "etcdctl")
	return Tool(t, "etcd")
}

// Root demands root on Linux.
func Root(t testing.TB) {
	t.Helper()
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		Missing(t, "needs root on Linux, for network namespaces")
	}
}

// Peer returns the other implementation's binary that the variable names. It
// is the only skip that CI accepts.
func Peer(t testing.TB, variable string) string {
	t.Helper()
	path := os.Getenv(variable)
	if path == "" {
		t.Skipf("needs %s to name the peer's binary", variable)
	}
	return path
}

// ModuleRoot returns the folder that holds go.mod.
func ModuleRoot(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			t.Fatal("no go.mod above the test's folder")
		}
		dir = parent
	}
}

// Capture returns the path of a file of other implementations' traffic. These
// are kept outside the repository, in LISPMS_CAPTURES or ../shared/captures.
func Capture(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("LISPMS_CAPTURES")
	if dir == "" {
		dir = filepath.Join(ModuleRoot(t), "..", "shared", "captures")
	}
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); err != nil {
		Missing(t, fmt.Sprintf("needs the capture %s (set LISPMS_CAPTURES)", name))
	}
	return path
}
