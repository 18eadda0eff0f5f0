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
	// maxSuspects is how many more sites are tried, only to explain a refusal,
	// and at most once in diagnosisInterval.
	maxSuspects       = 16
	diagnosisInterval = time.Second / 100
)

// ActiveSite is a site in a policy. It must not be changed.
type ActiveSite struct {
	Site
	Activity *Activity

	prints []uint64 // of Keys
	rlocs  prefixSet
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
		s.prints = append(s.prints, binary.BigEndian.Uint64(sum[:]))
	}
	var rlocs []lisp.EID
	for _, prefix := range site.AllowedRLOCs {
		rlocs = append(rlocs, lisp.PrefixEID(0, prefix))
	}
	s.rlocs = newPrefixSet(rlocs)
	return s
}

// Credential is one of a site's keys.
type Credential struct {
	Site   *ActiveSite
	Secret Secret
	// Print identifies the key. Like a MAC, it would let a weak secret be guessed.
	Print uint64
	Label string
}

// Credential returns the site's key with that print.
func (s *ActiveSite) Credential(keyPrint uint64) (Credential, bool) {
	i := slices.Index(s.prints, keyPrint)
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
			if reason = WrongKey; signer.Verify(message, body, key.Secret) {
				return Credential{Site: s, Secret: key.Secret, Print: s.prints[i], Label: key.Label}, Allowed
			}
		}
	}
	return Credential{Site: s}, reason
}

// Authenticate finds the site that signed a Map-Register among the owners of
// its records. With a refusal, the credential has only the site that the
// message was most likely meant for, if any.
func (a *Authority) Authenticate(p *Policy, signer *lisp.Signer, message []byte, body *lisp.SignedBody, now time.Time) (Credential, Reason) {
	if len(body.Records) == 0 {
		return Credential{}, Malformed
	}
	var blamed Credential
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
		if tried = append(tried, site); len(tried) == 1 {
			blamed, reason = credential, verdict
		}
	}
	if body.Auth.Supported() && a.diagnoses.Allow(diagnosisInterval, now) {
		if site, why := p.diagnose(signer, message, body, blamed.Site == nil); site != nil {
			return Credential{Site: site}, why
		}
	}
	return blamed, cmp.Or(reason, UnknownPrefix)
}

// diagnose looks for the signer among sites that do not own the first record.
func (p *Policy) diagnose(signer *lisp.Signer, message []byte, body *lisp.SignedBody, unowned bool) (found *ActiveSite, reason Reason) {
	budget := maxSuspects
	done := func(site *ActiveSite) bool {
		if _, verdict := site.verify(signer, message, body); verdict == Allowed {
			found = site
		}
		budget--
		return found != nil || budget <= 0
	}
	walk := func(_ []byte, site *ActiveSite) bool { return done(site) }
	eid := body.Records[0].EID
	if site := p.Owner(eid.WithInstance(0)); site != nil && eid.Instance() != 0 {
		done(site)
	}
	if owners, _ := p.instances.Longest(eid.WithInstance(0)); owners != nil && found == nil {
		owners.Value.Root().Walk(walk)
	}
	if found != nil || !unowned {
		return found, WrongInstance
	}
	p.grants.Within(eid, func(g *eidtree.Item[grant]) bool { return !done(g.Value.site) })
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
	for g := nearest; g != nil && g.Value.site == site; g, _ = p.grants.Longest(g.EID.Truncate(g.EID.Bits() - 1)) {
		if g.Value.moreSpecifics || g.EID == eid {
			return Allowed
		}
		if g.EID.Bits() == 0 {
			break
		}
	}
	// The search is only for the wording, so it is kept short.
	for _, own := range site.Prefixes[:min(len(site.Prefixes), 64)] {
		if own.EID.Instance() != eid.Instance() && own.EID.WithInstance(eid.Instance()).Contains(eid) && (nearest == nil || nearest.Value.site != site) {
			return WrongInstance
		}
	}
	if nearest == nil {
		return UnknownPrefix
	}
	return PrefixNotAllowed
}

// PermitLocators decides whether a site may register these locators. Under
// AllowedRLOCs, one that may lead to unknown addresses is refused.
func (s *ActiveSite) PermitLocators(locators lisp.Locators) Reason {
	if len(s.rlocs) == 0 {
		return Allowed
	}
	allowed := func(a netip.Addr) bool { return !a.IsValid() || s.rlocs.allows(lisp.AddrEID(0, a)) }
	for l := range locators.All() {
		if l.Opaque || !allowed(l.Addr) || !allowed(l.AltAddr) {
			return LocatorNotAllowed
		}
	}
	return Allowed
}
