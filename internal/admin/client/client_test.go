package client

import (
	"encoding/pem"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
)

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)); err != nil {
		t.Fatal(err)
	}
}

func environment(server, token string) func(string) string {
	return func(name string) string { return map[string]string{ServerVariable: server, TokenVariable: token}[name] }
}

func TestFolderTokenGoesOnlyToItsServer(t *testing.T) {
	t.Chdir(t.TempDir())
	writeFile(t, "lispms-data/admin.url", "https://192.0.2.1:8342\n")
	writeFile(t, "lispms-data/admin.token", "local\n")
	for _, c := range []struct{ dir, server, token, want string }{
		{"", "", "", "https://192.0.2.1:8342 local"},
		{"", "192.0.2.1", "", "https://192.0.2.1:8342 local"},
		{"", "http://192.0.2.1:8342", "", "no token for"},
		{"", "192.0.2.2", "", "no token for"},
		{"", "", "mine", "give that as --server"},
		{"", "::1", "mine", "http://[::1]:8342 mine"},
		{"lispms-data", "192.0.2.2", "mine", "https://192.0.2.1:8342 local"},
	} {
		access, err := Find(Options{DataDir: c.dir, Getenv: environment(c.server, c.token)})
		got := access.URL + " " + access.Token
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestCertificateMustBeTrusted(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"sites": 3}`) }))
	defer server.Close()
	authority := filepath.Join(t.TempDir(), "ca.pem")
	writeFile(t, authority, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	for file, want := range map[string]string{"": "--ca-file", authority: "3 <nil>"} {
		c, err := New(Options{CAFile: file, Getenv: environment(server.URL, "token"), Timeout: time.Minute})
		if err != nil {
			t.Fatal(err)
		}
		if status, err := Get[apitypes.Status](t.Context(), c, "/status", nil); !strings.Contains(fmt.Sprint(status.Sites, err), want) {
			t.Errorf("with %q: %d, %v", file, status.Sites, err)
		}
	}
}
