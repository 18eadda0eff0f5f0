package browser

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/rig"
)

// AtConsole starts an empty server, and a browser at its sign-in page.
func AtConsole(t *testing.T, expected ...int) (r *rig.Rig, b *Browser, token string) {
	t.Helper()
	r = rig.New(t, "")
	content, err := os.ReadFile(filepath.Join(r.Dir, "lispms-data", "admin.token"))
	check.NoError(t, err)
	b = New(t, append(expected, http.StatusUnauthorized)...)
	b.Open("http://" + r.Admin)
	return r, b, strings.TrimSpace(string(content))
}
