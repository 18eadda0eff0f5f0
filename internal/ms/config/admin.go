package config

import (
	"net"
	"net/netip"

	"github.com/lispms/lispms/internal/files"
	"github.com/lispms/lispms/internal/yamlconf"
)

// Admin says how the admin listener is protected.
type Admin struct {
	TLSCert string `json:"tls_cert,omitempty"`
	TLSKey  string `json:"tls_key,omitempty"`
	// AllowPlainHTTP lets tokens cross a network in the clear.
	AllowPlainHTTP bool `json:"allow_plain_http,omitempty"`
}

func (a *Admin) resolvePaths(dir string) {
	a.TLSCert = files.Resolve(dir, a.TLSCert)
	a.TLSKey = files.Resolve(dir, a.TLSKey)
}

func (s *Server) validateAdmin(root *yamlconf.Field) {
	hasCert := s.Admin.TLSCert != ""
	hasKey := s.Admin.TLSKey != ""
	switch {
	case hasCert != hasKey:
		root.Key("admin").Fail("expected both tls_cert and tls_key, or neither")
	case reachableFromNetwork(s.Listen.Admin) && !hasCert && !s.Admin.AllowPlainHTTP:
		root.Key("listen").Key("admin").Fail("tokens would cross the network in the clear; " +
			"expected a loopback address, admin.tls_cert and admin.tls_key, or admin.allow_plain_http: true")
	}
}

// reachableFromNetwork is false for a malformed listener, which Listen.validate reports.
func reachableFromNetwork(listener string) bool {
	host, _, err := net.SplitHostPort(listener)
	if err != nil {
		return false
	}
	if host == "" {
		return true
	}
	addr, err := netip.ParseAddr(host)
	return err == nil && !addr.IsLoopback()
}
