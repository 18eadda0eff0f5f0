package server

import (
	"errors"
	"slices"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// store registers or withdraws one allowed record.
func (w *Worker) store(tx *mapdb.Tx, record *lisp.Record, r *mapdb.Registration, site *authz.ActiveSite) authz.Reason {
	if record.TTL == 0 {
		tx.Withdraw(record.EID, r)
		return authz.Allowed
	}
	if !r.ETR.Addr.IsLoopback() {
		r.Locators = withoutLoopback(r.Locators)
		if r.Locators.Len() == 0 && record.Locators.Len() > 0 {
			return authz.LocatorNotAllowed
		}
	}
	most := w.policy.Limits().MaxMappings
	if most > 0 && tx.Len() >= most && !tx.Get(record.EID).IsValid() {
		return authz.TableFull
	}
	_, err := tx.Register(record.EID, r, site.MaxPrefixes)
	switch {
	case errors.Is(err, mapdb.ErrStaleVersion):
		return authz.StaleVersion
	case errors.Is(err, mapdb.ErrQuota):
		return authz.QuotaExceeded
	case errors.Is(err, mapdb.ErrTooManyETRs):
		return authz.TooManyETRs
	case err != nil:
		return authz.TooManyLocators
	}
	if record.Encoding != (lisp.Encoding{}) {
		w.encodings[record.EID] = record.Encoding
	}
	return authz.Allowed
}

// withoutLoopback drops locators that would point into this host. If there are none, it allocates nothing.
func withoutLoopback(locators lisp.Locators) lisp.Locators {
	for l := range locators.All() {
		if leadsToLoopback(l) {
			return lisp.NewLocators(slices.DeleteFunc(slices.Collect(locators.All()), leadsToLoopback)...)
		}
	}
	return locators
}

func leadsToLoopback(l lisp.Locator) bool {
	var room [lisp.MaxHops]lisp.Hop
	onPath := slices.ContainsFunc(l.AppendHops(room[:0]), func(hop lisp.Hop) bool { return hop.Addr.IsLoopback() })
	return onPath || l.Addr.IsLoopback() || l.AltAddr.IsLoopback()
}

// Permitted reports whether a registration may stay under a policy. One whose
// key is gone stays only if it soon runs out by itself, which leaves a router
// time to follow a new key.
func Permitted(p *authz.Policy, eid lisp.EID, r *mapdb.Registration) bool {
	site := p.Owner(eid)
	if site == nil || site.Name != r.Site {
		return false
	}
	// Earlier releases stored a loopback address that was inside an LCAF.
	if !r.ETR.Addr.IsLoopback() && withoutLoopback(r.Locators).Len() < r.Locators.Len() {
		return false
	}
	_, keyKnown := site.Credential(r.ETR.KeyPrint)
	if !keyKnown && r.Lifetime > defaultLifetime || p.PermitPrefix(site, eid) != authz.Allowed {
		return false
	}
	if r.ETR.NAT.Route != mapdb.NoNAT {
		return mayStayBehindNAT(p, site, r)
	}
	return site.PermitLocators(r.Locators) == authz.Allowed
}
