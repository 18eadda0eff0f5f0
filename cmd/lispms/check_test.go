package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestWarningsFailACheckOnlyWhenStrict(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.yaml")
	if err := os.WriteFile(path, []byte("subscribers:\n- {name: a, rlocs: 192.0.2.9/24}\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for flag, want := range map[string]int{"--strict=false": 0, "--strict": exitConfig} {
		var stdout, stderr strings.Builder
		code := run(t.Context(), []string{"lispms", "check", path, flag}, &stdout, &stderr)
		if code != want || !strings.HasPrefix(stderr.String(), path+":2: subscribers[0].rlocs[0]: ") {
			t.Errorf("%s: exit code %d, printed %q", flag, code, stderr.String())
		}
	}
}
