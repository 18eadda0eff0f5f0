package console

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
)

func fetch(method, path, etag string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(method, path, nil)
	request.Header.Set("If-None-Match", etag)
	response := httptest.NewRecorder()
	Handler().ServeHTTP(response, request)
	return response
}

func TestEveryFileIsGuardedAndValidatedByETag(t *testing.T) {
	forbidden := regexp.MustCompile(`innerHTML|outerHTML|insertAdjacentHTML|\beval\(|https?://[^w]`)
	etags := map[string]bool{}
	err := fs.WalkDir(files, "static", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		path := strings.TrimPrefix(name, "static")
		response := fetch(http.MethodGet, path, "")
		header := response.Header()
		if csp := header.Get("Content-Security-Policy"); response.Code != http.StatusOK || header.Get("Content-Type") == "" ||
			!strings.Contains(csp, "default-src 'none'") || !strings.Contains(csp, "frame-ancestors 'none'") || strings.Contains(csp, "unsafe") ||
			header.Get("X-Content-Type-Options") != "nosniff" || header.Get("Referrer-Policy") != "no-referrer" {
			t.Errorf("%s: %d, %v", path, response.Code, header)
		}
		if found := forbidden.FindString(response.Body.String()); found != "" {
			t.Errorf("%s has %q", path, found)
		}
		etag := header.Get("ETag")
		if again := fetch(http.MethodGet, path, etag); again.Code != http.StatusNotModified || etags[etag] {
			t.Errorf("%s with its ETag %s: %d; another file has it too: %t", path, etag, again.Code, etags[etag])
		}
		etags[etag] = true
		return nil
	})
	if err != nil || len(etags) == 0 {
		t.Fatalf("%d files, %v", len(etags), err)
	}
}

func TestOnlyFilesAreServed(t *testing.T) {
	for _, c := range []struct {
		method, path string
		want         int
	}{
		{http.MethodGet, "/", http.StatusOK},
		{http.MethodGet, "/lib", http.StatusNotFound},
		{http.MethodGet, "/lib/", http.StatusNotFound},
		{http.MethodGet, "/../console.go", http.StatusNotFound},
		{http.MethodPost, "/", http.StatusMethodNotAllowed},
	} {
		if got := fetch(c.method, c.path, "").Code; got != c.want {
			t.Errorf("%s %s: %d, want %d", c.method, c.path, got, c.want)
		}
	}
}
