package xtr

import (
	"net/netip"
	"slices"

	"github.com/lispms/lispms/lisp"
)

// rtrRecordTTL, in minutes, caps the TTL of mappings that name an RTR. The router
// does not know the ITRs that use it, and so cannot tell them when it leaves that RTR.
const rtrRecordTTL = 15

// route is how the router's traffic and registrations travel. The zero value is the direct way.
type route struct {
	// RTR, if set, takes everything.
	RTR netip.Addr
	// Blocked means that there is no RTR, and that the router may be behind a NAT.
	Blocked bool
	// Untranslated has the private source of each family that a Map-Server has seen as it is.
	Untranslated [2]netip.Addr
}

func (r route) isDirect() bool { return !r.Blocked && !r.RTR.IsValid() }

// The address space of carriers' NATs: RFC 6598, and RFC 7335 for DS-Lite and 464XLAT.
var (
	sharedSpace     = netip.MustParsePrefix("100.64.0.0/10")
	continuitySpace = netip.MustParsePrefix("192.0.0.0/29")
)

func isPrivate(a netip.Addr) bool {
	return a.IsPrivate() || !a.IsGlobalUnicast() || sharedSpace.Contains(a) || continuitySpace.Contains(a)
}

// mayBeTranslated reports whether a NAT is to be expected between an RLOC and a server.
func (r route) mayBeTranslated(rloc, server netip.Addr) bool {
	return isPrivate(rloc) && !isPrivate(server) && r.Untranslated[familyIndex(rloc)] != rloc
}

// restrict turns off what needs answers from other routers, or sent to an ITR-RLOC. No NAT lets those in.
func (r route) restrict(cfg Config) Config {
	if !r.isDirect() {
		cfg.MapResolvers = nil
		cfg.Relays = nil
		cfg.Subscribe = nil
		cfg.Gleaning = false
	}
	return cfg
}

// hides reports whether an address is one of the router's own that no other router may learn.
func (s *site) hides(rloc netip.Addr) bool {
	if s.NATTraversal == NATOff || !s.owns(rloc) {
		return false
	}
	return slices.ContainsFunc(s.MapServers, func(server MapServer) bool {
		return s.route.mayBeTranslated(rloc, server.Addr.Addr())
	})
}

// advertised returns one of the site's records as it is registered on the present route.
func (s *site) advertised(record lisp.Record) lisp.Record {
	locators := slices.Collect(record.Locators.All())
	if s.route.RTR.IsValid() {
		locators = s.locatorsViaRTR(locators)
		record.TTL = min(record.TTL, rtrRecordTTL)
	} else {
		locators = slices.DeleteFunc(locators, func(l lisp.Locator) bool { return s.hides(l.Addr) })
	}
	for i := range locators {
		l := &locators[i]
		l.Local = s.owns(l.Addr)
		if l.Local && !s.isLive(l.Addr) {
			l.Reachable = false
		}
	}
	record.Authoritative = true
	record.Locators = lisp.NewLocators(locators...)
	return record
}

// locatorsViaRTR returns the private locator, which the RTR needs and no ITR may use, and
// the RTR's (draft-ermagan-lisp-nat-traversal §5.1). Both have the terms of the configured one.
func (s *site) locatorsViaRTR(configured []lisp.Locator) []lisp.Locator {
	source := s.source(s.route.RTR)
	if !source.IsValid() {
		return nil
	}
	terms := lisp.Locator{Priority: 1, Weight: 100, Reachable: true}
	i := slices.IndexFunc(configured, func(l lisp.Locator) bool { return l.Addr == source })
	if i >= 0 {
		terms = configured[i]
	}
	private := locatorLike(terms, source)
	private.Reachable = false
	return []lisp.Locator{private, locatorLike(terms, s.route.RTR)}
}

// locatorLike makes a new locator, since one from a record would be written with its own address.
func locatorLike(terms lisp.Locator, a netip.Addr) lisp.Locator {
	return lisp.Locator{
		Addr:              a,
		Priority:          terms.Priority,
		Weight:            terms.Weight,
		MulticastPriority: lisp.UnusablePriority,
		Reachable:         terms.Reachable,
		GPE:               terms.GPE,
	}
}

// rtrPeer keeps what is known of the path to the RTR for as long as that stays the same.
func (s *site) rtrPeer(old *site) *peer {
	switch {
	case !s.route.RTR.IsValid():
		return nil
	case old.rtr != nil && old.rtr.addr == s.route.RTR:
		return old.rtr
	}
	return &peer{addr: s.route.RTR}
}
