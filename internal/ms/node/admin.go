package node

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/lispms/lispms/internal/admin/api"
	"github.com/lispms/lispms/internal/admin/console"
)

const maxAdminConnections = 256

// adminListener answers /healthz from the start, and all else once the node is ready.
type adminListener struct {
	addr   string
	server *http.Server
	routes atomic.Pointer[http.ServeMux]
	// certificate is nil for plain HTTP.
	certificate atomic.Pointer[tls.Certificate]
}

func listenAdmin(address string, certificate *tls.Certificate, log *slog.Logger) (*adminListener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("opening the admin listener (listen.admin): %w", err)
	}
	a := &adminListener{addr: listener.Addr().String()}
	a.server = &http.Server{
		Handler: a, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, WriteTimeout: time.Minute, IdleTimeout: time.Minute,
		MaxHeaderBytes: 32 << 10, ConnState: (&shares{open: map[netip.Prefix]int{}}).watch,
	}
	// Event streams never end by themselves.
	ctx, endRequests := context.WithCancel(context.Background())
	a.server.BaseContext = func(net.Listener) context.Context { return ctx }
	a.server.RegisterOnShutdown(endRequests)
	listener = netutil.LimitListener(listener, maxAdminConnections)
	if a.certificate.Store(certificate); certificate != nil {
		listener = tls.NewListener(listener, &tls.Config{
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return a.certificate.Load(), nil },
		})
	}
	go func() { _ = a.server.Serve(listener) }() // ends with close
	return a, nil
}

func (a *adminListener) ready(routes *http.ServeMux) { a.routes.Store(routes) }

func (a *adminListener) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch routes := a.routes.Load(); {
	case r.URL.Path == "/healthz", routes != nil && r.URL.Path == "/readyz":
		_, _ = io.WriteString(w, "ok\n")
	case routes == nil && strings.HasPrefix(r.URL.Path, api.Prefix+"/"):
		api.NotReady(w)
	case routes == nil:
		http.Error(w, "not ready", http.StatusServiceUnavailable)
	default:
		routes.ServeHTTP(w, r)
	}
}

func (a *adminListener) close() {
	a.routes.Store(nil)
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	if a.server.Shutdown(ctx) != nil {
		a.server.Close()
	}
}

func (n *Node) routes() *http.ServeMux {
	registry := prometheus.NewRegistry()
	registry.MustRegister(prometheus.CollectorFunc(n.collect), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8}))
	mux.Handle(api.Prefix+"/", n.api)
	mux.Handle("/", console.Handler())
	return mux
}
