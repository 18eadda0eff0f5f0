package routerconfig

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

// plan has the values that go into every form of one router's configuration.
type plan struct {
	site  object.Site
	keyID int
	eids  []lisp.EID
	nat   bool
	// rloc is not valid if it is not known. others are the site's other routers.
	rloc   netip.Addr
	others []netip.Addr
	// servers and relays are those that this router can reach.
	servers, relays []netip.AddrPort
}

func newPlan(site object.Site, rloc netip.Addr, options Options) plan {
	p := plan{site: site, rloc: rloc, nat: options.NAT}
	p.others = slices.DeleteFunc(slices.Clone(options.RLOCs), func(other netip.Addr) bool { return other == rloc })
	p.servers = slices.DeleteFunc(slices.Clone(options.Servers), p.cannotReach)
	p.relays = slices.DeleteFunc(slices.Clone(options.Relays), p.cannotReach)
	if len(site.Keys) > 0 {
		p.keyID = site.Keys[len(site.Keys)-1].ID
	}
	for _, prefix := range site.Prefixes {
		eid, err := lisp.ParseEID(prefix.EID)
		if err == nil {
			p.eids = append(p.eids, eid.WithInstance(max(eid.Instance(), prefix.Instance)))
		}
	}
	return p
}

func (p plan) cannotReach(server netip.AddrPort) bool {
	addr := server.Addr()
	switch {
	case addr.IsUnspecified():
		return true
	case !p.rloc.IsValid():
		return false
	}
	return addr.Is4() != p.rloc.Is4() || addr.IsLoopback() && !p.rloc.IsLoopback()
}

// own returns the router's address, or its placeholder.
func (p plan) own() string {
	if !p.rloc.IsValid() {
		return RLOC
	}
	return p.rloc.String()
}

// hosts returns the addresses without their ports, or else the placeholder.
func hosts(servers []netip.AddrPort) (texts []string) {
	for _, server := range servers {
		texts = append(texts, server.Addr().String())
	}
	if len(texts) == 0 {
		return []string{Server}
	}
	return slices.Compact(texts)
}

// endpoints is like hosts, but has each port that is not the usual one.
func endpoints(servers []netip.AddrPort, usualPort uint16) (texts []string) {
	for _, server := range servers {
		if server.Port() == usualPort {
			texts = append(texts, server.Addr().String())
		} else {
			texts = append(texts, server.String())
		}
	}
	if len(texts) == 0 {
		return []string{Server}
	}
	return texts
}

func (p plan) proxyETRs() []string {
	if len(p.relays) > 0 {
		return hosts(p.relays)
	}
	return hosts(p.servers)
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
	rloc        string
	warnings    []string
}

func (t *text) line(format string, args ...any) { fmt.Fprintf(t, format+"\n", args...) }

func (t *text) comment(format string, args ...any) { t.line(t.commentMark+" "+format, args...) }

func (t *text) warn(format string, args ...any) {
	warning := fmt.Sprintf(format, args...)
	t.warnings = append(t.warnings, warning)
	t.comment("Warning: %s.", warning)
}

func (t *text) config(router, title string, tried bool) Config {
	return Config{Router: router, Title: title, Tried: tried, Text: t.String(), RLOC: t.rloc, Warnings: t.warnings}
}

// begin writes the opening comments, and returns the EIDs that the router can register.
func (p plan) begin(commentMark string, supports func(lisp.EID) bool) (*text, []lisp.EID) {
	t := &text{commentMark: commentMark}
	if p.rloc.IsValid() {
		t.rloc = p.rloc.String()
		t.comment("Site %s, router %s", p.site.Name, p.rloc)
	} else {
		t.comment("Site %s", p.site.Name)
		t.comment("Replace %s with this router's own address.", RLOC)
	}
	switch {
	case len(p.servers) == 0:
		t.warn("no address of the Map-Server is known that %s can reach, as loopback and the other IP version do not count; "+
			"replace %s with one", cmp.Or(t.rloc, "the router"), Server)
	case !p.rloc.IsValid() && p.servers[0].Addr().IsLoopback():
		t.warn("the Map-Server's address is loopback, so this works only for a router on the server's own host")
	}
	var eids []lisp.EID
	for _, eid := range p.eids {
		if !supports(eid) {
			t.comment("Left out, as this form cannot register it: %q", eid)
			continue
		}
		if eid.Instance() == 0 && eid.Prefix().Contains(p.rloc) {
			t.warn("the router's address %s lies in the site's prefix %s; it needs one outside", p.rloc, eid)
		}
		eids = append(eids, eid)
	}
	return t, eids
}
