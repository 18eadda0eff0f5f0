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
	old := tx.entries.get(eid)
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

	var room [maxETRs + 2]binding
	bindings := freeze(room[:0], old)
	stamped := *r
	stamped.Node = ""
	stamped.Stamp = 0
	stamped.StoreSource = false
	if !r.StoreSource && tx.updateContact(old, bindings, &stamped) {
		return nil, nil
	}
	if !r.Static {
		stamped.Stamp = tx.stamp(old)
	}
	mine := binding{sharedRegistration: tx.db.registrations.share(&stamped), lease: tx.fresh}
	bindings = slices.DeleteFunc(bindings, func(b binding) bool {
		otherSite := !r.Static && !b.Static && b.Site != r.Site
		return b.Node == "" && (r.supersedes(&b.Registration) || otherSite)
	})
	if !r.Static && heardHere(bindings) >= maxETRs {
		// An ETR from which the prefix has moved away makes room.
		i := slices.IndexFunc(bindings, func(b binding) bool { return b.Node == "" && b.role == Displaced })
		if i < 0 {
			unfreeze(old)
			return nil, ErrTooManyETRs
		}
		bindings = slices.Delete(bindings, i, i+1)
	}
	next, fits := newEntry(eid, append(bindings, mine))
	if !fits && !r.Static {
		unfreeze(old)
		return nil, ErrTooManyLocators
	}
	for i, before := range bindings {
		_, _, role := next.Value.at(i)
		if role == Displaced && before.role != Displaced && before.Node == "" {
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
func heardHere(bindings []binding) (n int) {
	for _, b := range bindings {
		if b.Node == "" {
			n++
		}
	}
	return n
}

// updateContact handles a refresh that differs only in the ETR's address or
// xTR-ID. That changes no answer, so it takes no revision and is not stored.
func (tx *Tx) updateContact(old *entry, bindings []binding, mine *Registration) bool {
	superseded := func(b binding) bool { return b.Node == "" && mine.supersedes(&b.Registration) }
	i := slices.IndexFunc(bindings, superseded)
	if i < 0 || bindings[i].role == Displaced || bindings[i].ETR.KeyPrint != mine.ETR.KeyPrint ||
		bindings[i].ETR.NAT != mine.ETR.NAT || !bindings[i].sameContent(mine) || slices.ContainsFunc(bindings[i+1:], superseded) {
		return false
	}
	mine.Stamp = bindings[i].Stamp
	bindings[i] = binding{sharedRegistration: tx.db.registrations.share(mine), lease: tx.fresh}
	next, _ := newEntry(old.EID, bindings)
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
	e := tx.entries.get(eid)
	if e != nil {
		tx.forwardWithdrawal(e, r)
		tx.remove(e, cause, func(b binding) bool {
			return b.Node == "" && b.Site == r.Site && r.supersedes(&b.Registration)
		})
	}
}

// Revoke removes the registrations at or below a prefix that allowed rejects.
// It leaves those that other nodes of a cluster heard to those nodes. The zero EID
// stands for the whole table. allowed must not keep its argument.
func (tx *Tx) Revoke(within lisp.EID, allowed func(lisp.EID, *Registration) bool) {
	tx.RevokeAll(within, func(eid lisp.EID, r *Registration) bool { return r.Node != "" || allowed(eid, r) })
}

// RevokeAll is Revoke for the registrations that any node heard.
func (tx *Tx) RevokeAll(within lisp.EID, allowed func(lisp.EID, *Registration) bool) {
	var affected []*entry
	visit := func(e *entry) bool {
		for i := range e.Value.len() {
			reg, _, _ := e.Value.at(i)
			if !allowed(e.EID, &reg.Registration) {
				affected = append(affected, e)
				break
			}
		}
		return true
	}
	if within.IsValid() {
		tx.entries.apply().Within(within, visit)
	} else {
		tx.entries.apply().From(within, visit)
	}
	for _, e := range affected {
		tx.remove(e, Revoked, func(b binding) bool { return !allowed(e.EID, &b.Registration) })
	}
}

// remove drops the registrations of e for which gone is true, and reports whether there were any.
func (tx *Tx) remove(e *entry, cause Cause, gone func(binding) bool) bool {
	var room [maxETRs + 1]binding
	var by netip.Addr
	kept := slices.DeleteFunc(freeze(room[:0], e), func(b binding) bool {
		if !gone(b) {
			return false
		}
		by = b.ETR.Addr
		return true
	})
	if len(kept) == e.Value.len() {
		unfreeze(e)
		return false
	}
	var next *entry
	if len(kept) > 0 {
		next, _ = newEntry(e.EID, kept)
	}
	tx.change(e, next, cause, by)
	return true
}
