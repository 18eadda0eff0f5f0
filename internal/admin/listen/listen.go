// Package listen is the admin HTTP listener of the server and of the tunnel
// router. It holds the limits and TLS, and answers /healthz, /readyz and /metrics.
//
//	Open ──▶ only /healthz is 200 ── Serve ──▶ all routes ── Close
package listen

import (
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/lispms/lispms/internal/upgrade"
)

const (
	maxConnections  = 256
	maxHeaderBytes  = 32 << 10
	maxScrapes      = 8
	headerTimeout   = 10 * time.Second
	requestTimeout  = time.Minute
	shutdownTimeout = 2 * time.Second
)

// Config says where and how to listen.
type Config struct {
	Address string
	// Certificate is nil for plain HTTP.
	Certificate *tls.Certificate
	Log         *slog.Logger
	// NotServing answers before Serve and during Close. By default it is NotReady.
	NotServing http.HandlerFunc
}

// Service is what a running daemon offers.
type Service struct {
	// Ready returns why /readyz should fail, or nil. Without it the daemon is always ready.
	Ready   func() error
	Metrics prometheus.CollectorFunc
	// Routes has the daemon's own routes. Serve adds /readyz and /metrics to it.
	Routes *http.ServeMux
}

// Listener is an open admin listener.
type Listener struct {
	socket      net.Listener
	server      *http.Server
	accepting   sync.Once
	notServing  http.HandlerFunc
	routes      atomic.Pointer[http.ServeMux]   // nil unless serving
	certificate atomic.Pointer[tls.Certificate] // nil for plain HTTP
}

// Open answers /healthz at once, so that a supervisor sees life during a long start.
func Open(cfg Config) (*Listener, error) {
	l := &Listener{notServing: cfg.NotServing}
	socket, err := openSocket(cfg.Address, func(draining bool) { l.server.SetKeepAlivesEnabled(!draining) })
	if err != nil {
		return nil, err
	}
	l.socket = netutil.LimitListener(socket, maxConnections)
	if l.notServing == nil {
		l.notServing = NotReady
	}
	if cfg.Certificate != nil {
		l.certificate.Store(cfg.Certificate)
		l.socket = tls.NewListener(l.socket, &tls.Config{
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return l.certificate.Load(), nil },
		})
	}
	// An event stream ends only with its context, so a shutdown cancels that.
	ctx, endRequests := context.WithCancel(context.Background())
	l.server = &http.Server{
		Handler:           http.HandlerFunc(l.route),
		ErrorLog:          slog.NewLogLogger(cfg.Log.Handler(), slog.LevelDebug),
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       requestTimeout,
		WriteTimeout:      requestTimeout,
		IdleTimeout:       requestTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ConnState:         newSourceLimit().track,
		BaseContext:       func(net.Listener) context.Context { return ctx },
	}
	l.server.RegisterOnShutdown(endRequests)
	// After an upgrade, requests wait in the kernel until Serve, so that none sees the daemon unready.
	if !upgrade.TakingOver() {
		l.accept()
	}
	return l, nil
}

func (l *Listener) accept() {
	l.accepting.Do(func() {
		go func() { _ = l.server.Serve(l.socket) }() // ends with Close
	})
}

// Serve puts a service's routes in force.
func (l *Listener) Serve(s Service) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(s.Metrics)
	registry.MustRegister(collectors.NewGoCollector())
	registry.MustRegister(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	s.Routes.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}))
	s.Routes.HandleFunc("/readyz", s.answerReadiness)
	l.routes.Store(s.Routes)
	l.accept()
}

func (s Service) answerReadiness(w http.ResponseWriter, _ *http.Request) {
	if s.Ready != nil {
		if err := s.Ready(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
	}
	_, _ = io.WriteString(w, "ok\n")
}

func (l *Listener) route(w http.ResponseWriter, r *http.Request) {
	routes := l.routes.Load()
	switch {
	case r.URL.Path == "/healthz":
		_, _ = io.WriteString(w, "ok\n")
	case routes == nil:
		l.notServing(w, r)
	default:
		routes.ServeHTTP(w, r)
	}
}

// NotReady answers with status 503.
func NotReady(w http.ResponseWriter, _ *http.Request) {
	http.Error(w, "not ready", http.StatusServiceUnavailable)
}

// Addr returns the address that is listened on.
func (l *Listener) Addr() string { return l.socket.Addr().String() }

// URL returns the listener's address as this host reaches it.
func (l *Listener) URL() string {
	host, port, _ := net.SplitHostPort(l.Addr())
	addr, _ := netip.ParseAddr(host)
	if addr.IsUnspecified() {
		host = "127.0.0.1"
	}
	if l.UsesTLS() {
		return "https://" + net.JoinHostPort(host, port)
	}
	return "http://" + net.JoinHostPort(host, port)
}

// UsesTLS reports whether the listener was opened with a certificate.
func (l *Listener) UsesTLS() bool { return l.certificate.Load() != nil }

// RenewCertificate replaces the certificate for new connections. It cannot turn TLS on or off.
func (l *Listener) RenewCertificate(certificate *tls.Certificate) {
	if l.UsesTLS() && certificate != nil {
		l.certificate.Store(certificate)
	}
}

// Close gives the running requests a moment to end, and then drops them.
func (l *Listener) Close() {
	l.routes.Store(nil)
	ctx, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancel()
	if err := l.server.Shutdown(ctx); err != nil {
		l.server.Close()
	}
	l.socket.Close() // the server may not have taken it over yet
}
