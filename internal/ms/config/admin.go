package config

import (
	"net"
	"net/netip"
	"path/filepath"
)

// Admin says how the admin listener is protected.
type Admin struct {
	TLSCert string `json:"tls_cert,omitempty"`
	TLSKey  string `json:"tls_key,omitempty"`
	// AllowPlainHTTP lets tokens cross a network in the clear.
	AllowPlainHTTP bool `json:"allow_plain_http,omitempty"`
}

func (a *Admin) resolvePaths(dir string) {
	for _, path := range []*string{&a.TLSCert, &a.TLSKey} {
		*path = besideFile(dir, *path)
	}
}

// besideFile takes a relative path from the folder of the configuration file.
func besideFile(dir, path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

func (s *Server) validateAdmin(at *place) {
	host, _, err := net.SplitHostPort(s.Listen.Admin)
	addr, addrErr := netip.ParseAddr(host)
	exposed := err == nil && (host == "" || addrErr == nil && !addr.IsLoopback())
	switch a := s.Admin; {
	case (a.TLSCert == "") != (a.TLSKey == ""):
		at.key("admin").fail("expected both tls_cert and tls_key, or neither")
	case exposed && a.TLSCert == "" && !a.AllowPlainHTTP:
		at.key("listen").key("admin").fail("tokens would cross the network in the clear; expected a loopback address, admin.tls_cert and admin.tls_key, or admin.allow_plain_http: true")
	}
}
