package config

import (
	"net/netip"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

// NAT is the section on routers behind a NAT.
type NAT struct {
	// Enabled is true by default if another key is set.
	Enabled         *bool `json:"enabled,omitempty"`
	RTRs            []RTR `json:"rtrs,omitempty"`
	Unauthenticated bool  `json:"unauthenticated,omitempty"`
}

// RTR is another machine's Re-encapsulating Tunnel Router. Its secret is optional.
type RTR struct {
	Address    string        `json:"address"`
	Secret     object.Secret `json:"secret,omitempty"`
	SecretFile string        `json:"secret_file,omitempty"`
}

// CompileNAT checks the section, also against the listeners.
func (s *Server) CompileNAT() (authz.NAT, error) { return yamlconf.Compile(s.compileNAT) }

func (s *Server) compileNAT(root *yamlconf.Field) authz.NAT {
	at := root.Key("nat")
	nat := authz.NAT{
		Enabled:         yamlconf.ValueOr(s.NAT.Enabled, len(s.NAT.RTRs) > 0 || s.NAT.Unauthenticated),
		Unauthenticated: s.NAT.Unauthenticated,
	}
	if len(s.NAT.RTRs) > lisp.MaxRTRs {
		at.Key("rtrs").Failf("expected at most %d RTRs", lisp.MaxRTRs)
	}
	addresses := yamlconf.Unique[netip.Addr]{}
	for i, doc := range yamlconf.Each(at, s.NAT.RTRs) {
		nat.RTRs = append(nat.RTRs, doc.compile(at.Key("rtrs").Item(i), addresses))
	}
	if !nat.Enabled {
		return authz.NAT{}
	}
	isRTR := len(nat.RTRs) == 0 || nat.Unauthenticated
	if isRTR && !s.Listen.sharesAnAddress() {
		at.Fail("expected listen.control and listen.relay to have an address in common, since an RTR needs both ports")
	}
	return nat
}

func (r RTR) compile(at *yamlconf.Field, addresses yamlconf.Unique[netip.Addr]) authz.RTR {
	rtr := authz.RTR{Addr: at.Key("address").Unicast(r.Address)}
	if rtr.Addr.IsValid() {
		addresses.Add(rtr.Addr, at.Key("address"))
	}
	if r.Secret != "" || r.SecretFile != "" {
		rtr.Secret = object.CompileSecret(at, r.Secret, r.SecretFile)
	}
	return rtr
}

func (n *NAT) loadFiles(at *yamlconf.Field, dir string) {
	for i := range yamlconf.Each(at, n.RTRs) {
		object.LoadSecret(at.Key("rtrs").Item(i), "secret", &n.RTRs[i].Secret, &n.RTRs[i].SecretFile, dir)
	}
}

// sharesAnAddress reports whether some address has both a control and a relay listener.
// It is true if they cannot be read, which is reported elsewhere.
func (l Listen) sharesAnAddress() bool {
	control, errControl := ParseListeners(l.Control)
	relay, errRelay := ParseListeners(l.Relay)
	isWildcard := func(a transport.Listen) bool { return !a.Addr.IsValid() || a.Addr.IsUnspecified() }
	for _, c := range control {
		for _, r := range relay {
			if isWildcard(c) || isWildcard(r) || c.Addr == r.Addr {
				return true
			}
		}
	}
	return errControl != nil || errRelay != nil
}
