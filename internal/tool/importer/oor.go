package importer

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

// oorTTL is the TTL of a static mapping that names none.
const oorTTL = "10m"

// oorParser reads the oor.conf of Open Overlay Router.
type oorParser struct {
	*collector
	// sites holds the line of each site's prefix, and lengths marks the prefix lengths in use.
	sites   map[lisp.EID]int
	lengths [129]bool
	// nests is set for the UCI form, in which a site may lie inside an earlier one.
	nests   bool
	hasMode bool
}

func readOOR(c *collector, text string) error {
	p := &oorParser{collector: c, sites: map[lisp.EID]int{}}
	text = cleanShellLog(text)
	if isUCI(text) {
		p.nests = true
		return readUCI(p, text)
	}
	s := &confuseScanner{rest: text, line: 1}
	for entries := 1; c.overLimit == nil; entries++ {
		e, ok := s.entry(0)
		if !ok {
			break
		}
		if entries > maxItems {
			c.exceed(e.line, maxItems, "options and sections")
		}
		c.reached(e.line)
		p.topLevel(e)
	}
	return s.err
}

func (p *oorParser) topLevel(e confuseEntry) {
	switch e.name {
	case "lisp-site":
		p.site(e)
	case "ms-static-registered-site":
		p.mapping(e)
	case "ms-rtr-node", "ms-rtrs-set", "ms-advertised-rtrs-set":
		p.note(e.line, "%s is not imported: set nat.enabled to make the server the RTR, or list the RTRs in nat.rtrs", e.name)
	case "operating-mode":
		p.operatingMode(e)
		p.unread.add(e.line)
	case "debug", "log-file", "control-iface":
		p.unread.add(e.line)
	case "database-mapping", "map-server", "map-resolver", "static-map-cache", "ddt-auth-site", "ddt-deleg-site",
		"ddt-root-addresses", "explicit-locator-path", "replication-list", "multicast-info":
		p.note(e.line, "%s is not imported", e.name)
	default:
		p.note(e.line, "this is neither a site nor a static mapping, and is not imported")
	}
}

func (p *oorParser) operatingMode(e confuseEntry) {
	if p.hasMode && len(p.sites) > 0 {
		p.note(e.line, "a second operating-mode is taken to start another server's configuration")
		p.sites = map[lisp.EID]int{}
	}
	p.hasMode = true
	if !strings.EqualFold(e.text(), "MS") {
		p.note(e.line, "the operating-mode is not MS, so Open Overlay Router served none of the sites that are imported")
	}
}

// eid reads a section's eid-prefix and iid. The last of each counts.
func (p *oorParser) eid(section confuseEntry) (lisp.EID, bool) {
	prefix := confuseEntry{line: section.line}
	var instance uint32
	ok := true
	for _, e := range section.entries {
		switch e.name {
		case "eid-prefix":
			prefix = e
		case "iid":
			instance, ok = e.number(24)
		}
	}
	if ok && strings.Contains(prefix.text(), "/") {
		eid, valid := p.readPrefix(prefix.line, prefix.text(), instance)
		if valid {
			return eid, true
		}
	}
	p.note(section.line, "%s is left out: expected an eid-prefix with a length, and an iid up to %d",
		section.name, lisp.MaxDataInstance)
	return lisp.EID{}, false
}

func (p *oorParser) site(section confuseEntry) {
	eid, ok := p.eid(section)
	if !ok {
		return
	}
	// Open Overlay Router ignores a site whose first address lies in an earlier site.
	first := eid.First()
	for bits, used := range p.lengths[:first.Bits()+1] {
		if !used || p.nests && bits != eid.Bits() {
			continue
		}
		line, covered := p.sites[first.Truncate(bits)]
		if covered {
			p.note(section.line, "the site for %s is left out, as Open Overlay Router does: "+
				"it overlaps the earlier site on line %d", eid, p.origin.fileLine(line))
			return
		}
	}
	p.sites[eid] = section.line
	p.lengths[eid.Bits()] = true
	d := p.newDraft("site-"+strings.TrimLeft(notInName.ReplaceAllString(eid.String(), "-"), "-"), section.line)
	prefix := draftPrefix{eid: eid, line: section.line}
	for _, e := range section.entries {
		if !p.siteOption(d, &prefix, e) {
			d.disable(e.line, "this option or its value is not understood")
		}
	}
	d.addPrefix(prefix)
}

// siteOption applies an option, and reports whether it is understood.
func (p *oorParser) siteOption(d *siteDraft, prefix *draftPrefix, e confuseEntry) bool {
	on, ok := e.boolean()
	switch e.name {
	case "eid-prefix", "iid":
		return true
	case "key":
		d.setKeys(e.line, object.Key{Secret: object.Secret(e.text())})
		if len(e.values) == 1 && e.values[0].fromEnvironment {
			d.dropKeys(e.line, "its key comes from an environment variable")
		}
		return true
	case "key-type":
		kind, ok := e.number(8)
		if ok && kind == 2 {
			p.note(e.line, "key-type 2 is not enforced; the key works with SHA-1 and SHA-256")
		}
		return ok && (kind == 1 || kind == 2)
	case "accept-more-specifics":
		prefix.moreSpecifics = on
	case "proxy-reply":
		d.ProxyReply = on
	case "merge":
		if on {
			p.note(e.line, "merge is not imported; an ETR asks for merging in its Map-Register")
		}
	case "ddt-ms-peers-complete":
		p.note(e.line, "ddt-ms-peers-complete is not imported")
	case "ddt-ms-peers":
		for _, peer := range e.values {
			addr, err := netip.ParseAddr(peer.text)
			if err == nil {
				p.note(peer.line, "DDT peer %s is not imported", addr.WithZone(""))
			} else {
				p.note(peer.line, "a DDT peer is not imported")
			}
		}
		return true
	default:
		return false
	}
	return ok
}

func (p *oorParser) mapping(section confuseEntry) {
	eid, ok := p.eid(section)
	if !ok {
		return
	}
	m := object.Mapping{EID: eid.WithInstance(0).String(), Instance: eid.Instance(), TTL: oorTTL}
	for _, e := range section.entries {
		understood := e.name == "eid-prefix" || e.name == "iid"
		switch e.name {
		case "ttl":
			var minutes uint32
			minutes, understood = e.number(32)
			m.TTL = fmt.Sprintf("%dm", max(minutes, 1))
		case "rloc-address":
			var locator object.Locator
			locator, understood = oorLocator(e)
			m.Locators = append(m.Locators, locator)
		}
		if !understood {
			p.note(e.line, "the static mapping of %s is left out: "+
				"expected a ttl, or an rloc-address with an IP address, priority and weight", eid)
			return
		}
	}
	if _, err := m.Compile(); err != nil {
		p.note(section.line, "the static mapping of %s is left out: %s", eid, strings.ReplaceAll(err.Error(), "\n", "; "))
		return
	}
	p.countObject(section.line)
	p.countItems(section.line, len(m.Locators))
	if p.addMapping(section.line, eid, m) {
		p.note(section.line, "%s is imported as a static mapping, not as a site", eid)
	}
}

func oorLocator(section confuseEntry) (locator object.Locator, ok bool) {
	for _, e := range section.entries {
		n, ok := e.number(8)
		switch e.name {
		case "address":
			addr, err := netip.ParseAddr(e.text())
			locator.RLOC = addr.String()
			ok = err == nil && addr.Zone() == ""
		case "priority":
			locator.Priority = new(int(n))
		case "weight":
			locator.Weight = new(int(n))
		case "local":
			_, ok = e.boolean()
		default:
			ok = false
		}
		if !ok {
			return locator, false
		}
	}
	return locator, locator.RLOC != ""
}
