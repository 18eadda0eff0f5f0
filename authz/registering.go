package authz

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

const (
	// maxSigners is how many owners of a message's records are tried as its signer.
	maxSigners = 4
	// maxDiagnosed is how many more sites are tried, only to explain a refusal,
	// and at most once in diagnosisInterval.
	maxDiagnosed      = 16
	diagnosisInterval = time.Second / 100
)

// ActiveSite is a site in a policy. It must not be changed.
type ActiveSite struct {
	Site
	Activity *Activity

	fingerprints []uint64 // one for each of Keys
	rlocs        eidtree.AllowList
}

func activateSite(site Site, before *ActiveSite) *ActiveSite {
	s := &ActiveSite{Site: site}
	if before != nil {
		s.Activity = before.Activity
	} else {
		s.Activity = new(Activity)
	}
	for _, key := range site.Keys {
		sum := sha256.Sum256(append([]byte{key.ID}, key.Secret...))
		s.fingerprints = append(s.fingerprints, binary.BigEndian.Uint64(sum[:]))
	}
	var rlocs []lisp.EID
	for _, prefix := range site.AllowedRLOCs {
		rlocs = append(rlocs, lisp.PrefixEID(0, prefix))
	}
	s.rlocs = eidtree.NewAllowList(rlocs)
	return s
}

// Credential is one of a site's keys.
type Credential struct {
	Site   *ActiveSite
	Secret Secret
	// Print is the key's fingerprint. Do not show it: a weak secret could be guessed from it.
	Print uint64
	Label string
}

// Credential returns the site's key with that print.
func (s *ActiveSite) Credential(keyPrint uint64) (Credential, bool) {
	i := slices.Index(s.fingerprints, keyPrint)
	if i < 0 {
		return Credential{}, false
	}
	return Credential{Site: s, Secret: s.Keys[i].Secret, Print: keyPrint, Label: s.Keys[i].Label}, true
}

func (s *ActiveSite) verify(signer *lisp.Signer, message []byte, body *lisp.SignedBody) (Credential, Reason) {
	reason := UnknownKeyID
	switch {
	case body.Auth.Algorithm == 0:
		reason = Unauthenticated
	case !body.Auth.Supported():
		reason = UnsupportedMAC
	default:
		for i, key := range s.Keys {
			if key.ID != body.Auth.KeyID {
				continue
			}
			reason = WrongKey
			if signer.Verify(message, body, key.Secret) {
				return Credential{Site: s, Secret: key.Secret, Print: s.fingerprints[i], Label: key.Label}, Allowed
			}
		}
	}
	return Credential{Site: s}, reason
}

// Authenticate finds the site that signed a Map-Register among the owners of
// its records. With a refusal, the credential has only the site that the
// message was most likely meant for, if any.
func (a *Authority) Authenticate(
	p *Policy, signer *lisp.Signer, message []byte, body *lisp.SignedBody, now time.Time,
) (Credential, Reason) {
	if len(body.Records) == 0 {
		return Credential{}, Malformed
	}
	var likeliest Credential
	var reason Reason
	tried := make([]*ActiveSite, 0, maxSigners)
	for i := 0; i < len(body.Records) && len(tried) < maxSigners; i++ {
		site := p.Owner(body.Records[i].EID)
		if site == nil || slices.Contains(tried, site) {
			continue
		}
		credential, verdict := site.verify(signer, message, body)
		if verdict == Allowed && site.Disabled {
			return Credential{Site: site}, SiteDisabled
		}
		if verdict == Allowed {
			return credential, Allowed
		}
		tried = append(tried, site)
		if len(tried) == 1 {
			likeliest = credential
			reason = verdict
		}
	}
	if body.Auth.Supported() && a.diagnoses.Allow(diagnosisInterval, now) {
		site, why := p.diagnose(signer, message, body, likeliest.Site == nil)
		if site != nil {
			return Credential{Site: site}, why
		}
	}
	return likeliest, cmp.Or(reason, UnknownPrefix)
}

// FindSigner returns the site that signed a message, such as a Map-Register which Decode has
// refused. It tries the owners of what could be read, and then all
// sites if they are few. It returns nil if none of them has the key.
func (a *Authority) FindSigner(
	p *Policy, signer *lisp.Signer, message []byte, body *lisp.SignedBody, now time.Time,
) *ActiveSite {
	if !body.Auth.Supported() {
		return nil
	}
	signed := func(site *ActiveSite) bool {
		_, verdict := site.verify(signer, message, body)
		return verdict == Allowed
	}
	owners := make([]*ActiveSite, 0, maxSigners)
	consider := func(eid lisp.EID) {
		site := p.Owner(eid)
		if site != nil && len(owners) < maxSigners && !slices.Contains(owners, site) {
			owners = append(owners, site)
		}
	}
	for i := range body.Records {
		consider(body.Records[i].EID)
	}
	for i := range body.Skipped {
		consider(cmp.Or(body.Skipped[i].EID, body.Skipped[i].Inner))
	}
	i := slices.IndexFunc(owners, signed)
	if i >= 0 {
		return owners[i]
	}
	var found *ActiveSite
	if p.sites.Len() <= maxDiagnosed && a.diagnoses.Allow(diagnosisInterval, now) {
		p.sites.Root().Walk(func(_ []byte, site *ActiveSite) bool {
			if signed(site) {
				found = site
			}
			return found != nil
		})
	}
	return found
}

// diagnose looks for the signer among sites that do not own the first record, so
// that the refusal can name the site and its mistake. unowned means that no site owns any record.
func (p *Policy) diagnose(
	signer *lisp.Signer, message []byte, body *lisp.SignedBody, unowned bool,
) (found *ActiveSite, reason Reason) {
	budget := maxDiagnosed
	// try checks one site's keys, and reports whether the search is over.
	try := func(site *ActiveSite) bool {
		_, verdict := site.verify(signer, message, body)
		if verdict == Allowed {
			found = site
		}
		budget--
		return found != nil || budget <= 0
	}
	walk := func(_ []byte, site *ActiveSite) bool { return try(site) }
	eid := body.Records[0].EID

	// First the sites that have the prefix in another instance.
	site := p.Owner(eid.WithInstance(0))
	if site != nil && eid.Instance() != 0 {
		try(site)
	}
	owners, _ := p.instances.Longest(eid.WithInstance(0))
	if owners != nil && found == nil {
		owners.Value.Root().Walk(walk)
	}
	if found != nil || !unowned {
		return found, WrongInstance
	}

	// Then those that have a part of it, and then all sites if they are few.
	p.grants.Within(eid, func(g *eidtree.Item[grant]) bool { return !try(g.Value.site) })
	if found == nil && p.sites.Len() <= budget {
		p.sites.Root().Walk(walk)
	}
	return found, UnknownPrefix
}

// PermitPrefix decides whether a site may register or withdraw a prefix.
func (p *Policy) PermitPrefix(site *ActiveSite, eid lisp.EID) Reason {
	if site.Disabled {
		return SiteDisabled
	}
	nearest, _ := p.grants.Longest(eid)
	// A site's own narrower prefix does not take away what its wider one allows.
	g := nearest
	for g != nil && g.Value.site == site {
		if g.Value.moreSpecifics || g.EID == eid {
			return Allowed
		}
		if g.EID.Bits() == 0 {
			break
		}
		g, _ = p.grants.Longest(g.EID.Truncate(g.EID.Bits() - 1))
	}
	owned := nearest != nil && nearest.Value.site == site
	switch {
	case !owned && site.hasInOtherInstance(eid):
		return WrongInstance
	case nearest == nil:
		return UnknownPrefix
	}
	return PrefixNotAllowed
}

// hasInOtherInstance only picks the reason for a refusal, so it looks at no more than the first prefixes.
func (s *ActiveSite) hasInOtherInstance(eid lisp.EID) bool {
	const most = 64
	for _, own := range s.Prefixes[:min(len(s.Prefixes), most)] {
		if own.EID.Instance() != eid.Instance() && own.EID.WithInstance(eid.Instance()).Contains(eid) {
			return true
		}
	}
	return false
}

// PermitLocators decides whether a site may register these locators. AllowedRLOCs holds for
// every hop of a path, and refuses a locator that may lead to unknown addresses.
func (s *ActiveSite) PermitLocators(locators lisp.Locators) Reason {
	restricted := len(s.AllowedRLOCs) > 0
	if !restricted && locators.ArePlain() {
		return Allowed
	}
	allowed := func(a netip.Addr) bool { return !a.IsValid() || s.allowsRLOC(a) }
	for l := range locators.All() {
		var room [lisp.MaxHops]lisp.Hop
		hops := l.AppendHops(room[:0])
		unknown := l.Opaque && len(hops) == 0
		switch {
		case lisp.RepeatsHop(hops):
			return PathRepeatsHop
		case restricted && unknown, !allowed(l.Addr), !allowed(l.AltAddr):
			return LocatorNotAllowed
		case slices.ContainsFunc(hops, func(hop lisp.Hop) bool { return !allowed(hop.Addr) }):
			return LocatorNotAllowed
		}
	}
	return Allowed
}

// PermitNAT is PermitLocators for a router behind a NAT. AllowedRLOCs must have the source
// of its Map-Register, or else both of the locators that it registers. private may be unknown.
func (s *ActiveSite) PermitNAT(source, private, rtr netip.Addr) Reason {
	if s.allowsRLOC(source) || private.IsValid() && s.allowsRLOC(private) && s.allowsRLOC(rtr) {
		return Allowed
	}
	return LocatorNotAllowed
}

func (s *ActiveSite) allowsRLOC(a netip.Addr) bool { return s.rlocs.Allows(lisp.AddrEID(0, a)) }
