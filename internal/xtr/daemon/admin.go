package daemon

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"
)

const (
	maxAdminConnections = 64
	adminTimeout        = 30 * time.Second
	cachePath           = "/map-cache"
)

type adminListener struct {
	listener net.Listener
	server   http.Server
}

func listenAdmin(address string) (*adminListener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("opening the admin listener (admin): %w", err)
	}
	return &adminListener{listener: netutil.LimitListener(listener, maxAdminConnections)}, nil
}

func (a *adminListener) serve(routes http.Handler, log *slog.Logger) {
	a.server.Handler, a.server.ErrorLog = routes, slog.NewLogLogger(log.Handler(), slog.LevelDebug)
	a.server.ReadTimeout, a.server.WriteTimeout, a.server.MaxHeaderBytes = adminTimeout, adminTimeout, 32<<10
	go func() { _ = a.server.Serve(a.listener) }() // ends with close
}

func (a *adminListener) close() {
	a.server.Close()
	a.listener.Close()
}

func (d *Daemon) routes() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), prometheus.CollectorFunc(d.collect))
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") })
	mux.HandleFunc("GET /readyz", d.serveReadiness)
	mux.HandleFunc("GET "+cachePath, d.serveCache)
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8}))
	return mux
}

func (d *Daemon) serveReadiness(w http.ResponseWriter, _ *http.Request) {
	switch {
	case d.running.Err() != nil:
		http.Error(w, "stopping", http.StatusServiceUnavailable)
	case d.unresolved.Load():
		http.Error(w, "the name of a Map-Server has no address", http.StatusServiceUnavailable)
	case !d.router.Registered():
		http.Error(w, "not registered with every Map-Server", http.StatusServiceUnavailable)
	default:
		_, _ = io.WriteString(w, "ok\n")
	}
}

func (d *Daemon) serveCache(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(d.router.Cache(time.Now())) // the client has gone
}
