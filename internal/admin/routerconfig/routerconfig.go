// Package routerconfig writes the configuration that makes a router register a site.
package routerconfig

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

// Placeholders for what the server does not know, or does not tell.
const (
	Secret = object.SecretPlaceholder
	RLOC   = object.RLOCPlaceholder
)

const controlPort = 4342

// Config is the configuration of one kind of router.
type Config struct {
	Router, Title string
	// Tried is whether this form has been run against lispms.
	Tried bool
	Text  string
}

// For returns a configuration for each kind of router. server is the
// Map-Server's address, with or without a port. With nat, the router may be behind a NAT.
func For(site object.Site, server string, nat bool) []Config {
	p := newPlan(site, server)
	p.nat = nat
	return []Config{
		{"xtr", "lispms xtr", true, p.xtr()},
		{"oor", "Open Overlay Router", true, p.oor()},
		{"ios", "Cisco IOS", false, p.ios()},
	}
}

// Fill replaces the placeholders for which it is given a value, quoting the
// secret as the router needs it.
func (c Config) Fill(secret string, rloc netip.Addr) string {
	switch c.Router {
	case "xtr":
		secret = strings.ReplaceAll(secret, "'", "''")
	case "oor":
		secret = strings.NewReplacer(`\`, `\\`, "'", `\'`).Replace(secret)
	}
	var pairs []string
	if secret != "" {
		pairs = append(pairs, Secret, secret)
	}
	if rloc.IsValid() {
		pairs = append(pairs, "# "+fillRLOC+"\n", "", "! "+fillRLOC+"\n", "", RLOC, rloc.String())
	}
	return strings.NewReplacer(pairs...).Replace(c.Text)
}

const fillRLOC = "Replace " + RLOC + " with this router's own address."

// plan has the values that go into every router's configuration.
type plan struct {
	site object.Site
	// host is the server without its port; endpoint has the port if it is unusual.
	host, endpoint string
	keyID          int
	eids           []lisp.EID
	nat            bool
}

func newPlan(site object.Site, server string) plan {
	p := plan{site: site, host: "<SERVER>", endpoint: "<SERVER>"}
	if addr, err := netip.ParseAddr(strings.Trim(server, "[]")); err == nil {
		server = netip.AddrPortFrom(addr, controlPort).String()
	}
	if address, err := netip.ParseAddrPort(server); err == nil {
		addr := address.Addr().WithZone("").Unmap()
		p.host = addr.String()
		p.endpoint = p.host
		if address.Port() != controlPort {
			p.endpoint = netip.AddrPortFrom(addr, address.Port()).String()
		}
	}
	if len(site.Keys) > 0 {
		p.keyID = site.Keys[len(site.Keys)-1].ID
	}
	for _, prefix := range site.Prefixes {
		if eid, err := lisp.ParseEID(prefix.EID); err == nil {
			p.eids = append(p.eids, eid.WithInstance(max(eid.Instance(), prefix.Instance)))
		}
	}
	return p
}

func isIP(eid lisp.EID) bool { return eid.Prefix().IsValid() }

func withoutInstance(eid lisp.EID) string { return eid.WithInstance(0).String() }

func instancesOf(eids []lisp.EID) []uint32 {
	var instances []uint32
	for _, eid := range eids {
		instances = append(instances, eid.Instance())
	}
	slices.Sort(instances)
	return slices.Compact(instances)
}

// text is a configuration being written.
type text struct {
	strings.Builder
	commentMark string
}

func (t *text) line(format string, args ...any) { fmt.Fprintf(t, format+"\n", args...) }

func (t *text) comment(format string, args ...any) { t.line(t.commentMark+" "+format, args...) }

// begin writes the opening comments, and returns the EIDs that the router can register.
func (p plan) begin(commentMark string, supports func(lisp.EID) bool) (*text, []lisp.EID) {
	t := &text{commentMark: commentMark}
	t.comment("Site %s", p.site.Name)
	t.comment(fillRLOC)
	if _, err := netip.ParseAddr(p.host); err != nil {
		t.comment("Replace %s with the Map-Server's IP address.", p.host)
	}
	var eids []lisp.EID
	for _, eid := range p.eids {
		if supports(eid) {
			eids = append(eids, eid)
		} else {
			t.comment("Left out, as this form cannot register it: %q", eid)
		}
	}
	return t, eids
}

// warnStock names the settings that a stock router cannot follow.
func (p plan) warnStock(t *text) {
	if p.endpoint != p.host {
		t.comment("This router only uses port %d, but the server listens on %s.", controlPort, p.endpoint)
	}
	if p.keyID != 0 {
		t.comment("This router signs with key ID 0, but the key has ID %d: add one with ID 0.", p.keyID)
	}
	if strings.EqualFold(p.site.ReplayProtection, "strict") {
		t.comment("The site has strict replay protection, which refuses a router whose nonces do not rise.")
	}
}
