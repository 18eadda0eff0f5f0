package mapdb

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/lispms/lispms/lisp"
)

// The refusals of Register.
var (
	ErrStaleVersion    = errors.New("mapdb: the map-version is older than the live one")
	ErrQuota           = errors.New("mapdb: the site has reached its quota of prefixes")
	ErrTooManyLocators = errors.New("mapdb: the locators would not fit one Map-Reply")
	ErrTooManyETRs     = errors.New("mapdb: the prefix has too many ETRs")
)

// Register adds a registration, or replaces the one from the same ETR. quota is
// the most prefixes that its site may have, or 0 for no limit. It returns the
// ETRs from which the prefix has moved away by this.
func (tx *Tx) Register(eid lisp.EID, r *Registration, quota int) (displaced []ETR, err error) {
	if r.Locators.Size() > MaxLocatorBytes {
		return nil, ErrTooManyLocators
	}
	old := tx.entries.Get(eid)
	if old != nil && old.Value.refresh(r, tx.fresh) {
		return nil, nil
	}
	if !r.Static {
		known := old != nil && old.Value.site() == r.Site
		if known && old.Value.outdates(r.Version) {
			return nil, ErrStaleVersion
		}
		if !known && quota > 0 && tx.db.counts[r.Site]+tx.counts[r.Site] >= quota {
			return nil, ErrQuota
		}
	}
	var room [maxETRs + 2]holder
	holders, stamped := freeze(room[:0], old), *r
	if stamped.Node, stamped.Stamp = "", 0; tx.updateContact(old, holders, &stamped) {
		return nil, nil
	}
	if !r.Static {
		stamped.Stamp = tx.stamp(old)
	}
	mine := holder{claim: tx.db.claims.share(&stamped), lease: tx.fresh}
	holders = slices.DeleteFunc(holders, func(h holder) bool {
		return h.Node == "" && (r.supersedes(&h.Registration) || !r.Static && !h.Static && h.Site != r.Site)
	})
	if !r.Static && heardHere(holders) >= maxETRs {
		i := slices.IndexFunc(holders, func(h holder) bool { return h.Node == "" && h.role == Displaced })
		if i < 0 {
			thaw(old)
			return nil, ErrTooManyETRs
		}
		holders = slices.Delete(holders, i, i+1)
	}
	next, fits := newEntry(eid, append(holders, mine))
	if !fits && !r.Static {
		thaw(old)
		return nil, ErrTooManyLocators
	}
	for i, before := range holders {
		if _, _, role := next.Value.at(i); role == Displaced && before.role != Displaced && before.Node == "" {
			displaced = append(displaced, before.ETR)
		}
	}
	cause := Registered
	if r.Static {
		cause = Configured
	}
	tx.change(old, next, cause, r.ETR.Addr)
	return displaced, nil
}

// heardHere counts the registrations that this node has heard.
func heardHere(holders []holder) (n int) {
	for _, h := range holders {
		if h.Node == "" {
			n++
		}
	}
	return n
}

// updateContact handles a refresh that differs only in the ETR's address or
// xTR-ID. That changes no answer, so it takes no revision and is not stored.
func (tx *Tx) updateContact(old *entry, holders []holder, mine *Registration) bool {
	superseded := func(h holder) bool { return h.Node == "" && mine.supersedes(&h.Registration) }
	i := slices.IndexFunc(holders, superseded)
	if i < 0 || holders[i].role == Displaced || holders[i].ETR.KeyPrint != mine.ETR.KeyPrint ||
		!holders[i].saysTheSame(mine) || slices.ContainsFunc(holders[i+1:], superseded) {
		return false
	}
	mine.Stamp = holders[i].Stamp
	holders[i] = holder{claim: tx.db.claims.share(mine), lease: tx.fresh}
	next, _ := newEntry(old.EID, holders)
	next.Value.revision = old.Value.revision
	tx.install(old, next)
	return true
}

// Withdraw removes the registration from r's ETR, or the static mapping if r is static.
func (tx *Tx) Withdraw(eid lisp.EID, r *Registration) {
	cause := Withdrawn
	if r.Static {
		cause = Unconfigured
	}
	if e := tx.entries.Get(eid); e != nil {
		tx.passOn(e, r)
		tx.remove(e, cause, func(h holder) bool { return h.Node == "" && h.Site == r.Site && r.supersedes(&h.Registration) })
	}
}

// Revoke removes the registrations at or below a prefix that allowed rejects.
// Other nodes judge their own. The zero EID stands for the whole table. allowed must not keep its argument.
func (tx *Tx) Revoke(within lisp.EID, allowed func(lisp.EID, *Registration) bool) {
	var affected []*entry
	visit := func(e *entry) bool {
		for i := range e.Value.len() {
			if c, _, _ := e.Value.at(i); c.Node == "" && !allowed(e.EID, &c.Registration) {
				affected = append(affected, e)
				break
			}
		}
		return true
	}
	if within.IsValid() {
		tx.entries.Within(within, visit)
	} else {
		tx.entries.From(within, visit)
	}
	for _, e := range affected {
		tx.remove(e, Revoked, func(h holder) bool { return h.Node == "" && !allowed(e.EID, &h.Registration) })
	}
}

// remove drops the registrations of e that are gone, and reports whether there were any.
func (tx *Tx) remove(e *entry, cause Cause, gone func(holder) bool) bool {
	var room [maxETRs + 1]holder
	var by netip.Addr
	kept := slices.DeleteFunc(freeze(room[:0], e), func(h holder) bool {
		if !gone(h) {
			return false
		}
		by = h.ETR.Addr
		return true
	})
	if len(kept) == e.Value.len() {
		thaw(e)
		return false
	}
	var next *entry
	if len(kept) > 0 {
		next, _ = newEntry(e.EID, kept)
	}
	tx.change(e, next, cause, by)
	return true
}
