// Package uplinks_test changes the host's links, addresses and routes under a running lispms xtr.
package uplinks_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

func TestMain(m *testing.M) { program.Main(m) }

// eachFamily runs a test with IPv4 locators and with IPv6 ones.
func eachFamily(t *testing.T, test func(t *testing.T, l *xtrlab.Lab)) {
	t.Parallel()
	for outer, name := range xtrlab.FamilyNames {
		t.Run(name, func(t *testing.T) {
			l := xtrlab.New(t)
			l.Outer = outer
			test(t, l)
		})
	}
}

func waitReadyz(x *xtrlab.Router, want int, text string) {
	x.T.Helper()
	check.Eventually(x.T, "/readyz to say "+text, func() bool {
		status, body, err := x.Get("/readyz")
		return err == nil && status == want && strings.Contains(body, text)
	})
}

func waitReady(x *xtrlab.Router) {
	x.T.Helper()
	waitReadyz(x, http.StatusOK, "ok")
}

func waitUnready(x *xtrlab.Router, reason string) {
	x.T.Helper()
	waitReadyz(x, http.StatusServiceUnavailable, reason)
}
