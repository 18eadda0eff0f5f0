package listen

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
)

func TestRoutesFollowTheDaemonsLife(t *testing.T) {
	l, err := Open(Config{Address: "127.0.0.1:0", Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	want := func(path string, status int, text string) {
		t.Helper()
		response, err := http.Get(l.URL() + path)
		if err != nil {
			t.Fatal(err)
		}
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body)
		if response.StatusCode != status || !strings.Contains(string(body), text) {
			t.Errorf("%s: got %d %q, want %d %q", path, response.StatusCode, body, status, text)
		}
	}
	want("/healthz", 200, "ok")
	want("/readyz", 503, "not ready")
	want("/metrics", 503, "not ready")

	var registered atomic.Bool
	routes := http.NewServeMux()
	routes.HandleFunc("/own", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "own route") })
	l.Serve(Service{
		Routes:  routes,
		Metrics: func(chan<- prometheus.Metric) {},
		Ready: func() error {
			if !registered.Load() {
				return errors.New("not registered")
			}
			return nil
		},
	})
	want("/readyz", 503, "not registered")
	want("/own", 200, "own route")
	want("/metrics", 200, "go_goroutines")
	registered.Store(true)
	want("/readyz", 200, "ok")
}
