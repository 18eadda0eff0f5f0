package mapdb

import (
	"hash/maphash"
	"net/netip"
	"slices"
	"sync"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// SitesUsing returns the sites with a registration that involves an address. See Involving.
func (db *DB) SitesUsing(addr netip.Addr) map[string]bool {
	sites := map[string]bool{}
	db.addresses.visit(addr, func(use *addressUse) { sites[use.site] = true })
	delete(sites, "") // static mappings
	return sites
}

// ScopesUsing returns prefixes, in order and without overlap, that contain every mapping that involves
// an address. They may contain others too. The result is never nil.
func (db *DB) ScopesUsing(addr netip.Addr) []lisp.EID {
	scopes := []lisp.EID{}
	db.addresses.visit(addr, func(use *addressUse) { scopes = append(scopes, use.prefixes...) })
	return eidtree.Outermost(scopes)
}

// MayHaveStatic reports false only if no static mapping lies within a prefix.
func (db *DB) MayHaveStatic(within lisp.EID) bool {
	db.addresses.mu.Lock()
	defer db.addresses.mu.Unlock()
	return slices.ContainsFunc(db.addresses.staticPrefixes, func(eid lisp.EID) bool {
		return eid.Contains(within) || within.Contains(eid)
	})
}

// Involving returns a test of whether an address is, in any registration of a mapping, the ETR's
// (on either side of a NAT), a locator or a hop of a path. The test is for one goroutine.
func Involving(addr netip.Addr) func(Mapping) bool {
	var last *sharedRegistration
	var addresses []netip.Addr
	return func(m Mapping) bool {
		for i := range m.entry.Value.len() {
			reg, _, _ := m.entry.Value.at(i)
			if reg != last {
				last = reg
				addresses = reg.appendAddresses(addresses[:0])
			}
			if slices.Contains(addresses, addr) {
				return true
			}
		}
		return false
	}
}

// appendAddresses appends each address that a registration involves, unless the list has it.
func (r *Registration) appendAddresses(list []netip.Addr) []netip.Addr {
	add := func(addr netip.Addr) {
		if addr.IsValid() && !slices.Contains(list, addr) {
			list = append(list, addr)
		}
	}
	add(r.ETR.Addr)
	add(r.ETR.NAT.Private)
	for l := range r.Locators.All() {
		add(l.Addr)
		add(l.AltAddr)
		for _, hop := range l.AppendHops(nil) {
			add(hop.Addr)
		}
	}
	return list
}

// addressUse is one site's use of one address. Its size does not grow with the number of prefixes.
type addressUse struct {
	site          string
	registrations int
	prefixes      cover
}

// addressShards spreads the uses of one address, since all sites behind a NAT share their RTR's.
const addressShards = 256

type addressKey struct {
	addr  [16]byte
	shard uint8
}

var shardSeed = maphash.MakeSeed()

// addressIndex finds the sites and the parts of the table that involve an address. It follows the latest
// snapshot. No packet needs it, so it is changed in place, under a lock.
type addressIndex struct {
	mu   sync.Mutex
	uses map[addressKey][]*addressUse
	// statics counts the static mappings, with or without an address, and staticPrefixes contains them.
	statics        int
	staticPrefixes cover

	// Prefixes mostly come in runs with one registration, whose addresses and uses are looked up once.
	run          *sharedRegistration
	runAddresses []netip.Addr
	runUses      []*addressUse
}

func (x *addressIndex) visit(addr netip.Addr, visit func(*addressUse)) {
	x.mu.Lock()
	defer x.mu.Unlock()
	for shard := range addressShards {
		for _, use := range x.uses[addressKey{addr.As16(), uint8(shard)}] {
			visit(use)
		}
	}
}

// follow takes in the changes of a batch.
func (x *addressIndex) follow(replacements []replacement) {
	x.mu.Lock()
	defer x.mu.Unlock()
	// Additions come first, so that no count falls below zero, and a batch of moves is two runs.
	for _, r := range replacements {
		x.count(r.new, 1)
	}
	for _, r := range replacements {
		x.count(r.old, -1)
	}
	x.endRun()
}

// count adds change, which is 1 or -1, for each registration of e. e may be nil.
func (x *addressIndex) count(e *entry, change int) {
	for i := 0; e != nil && i < e.Value.len(); i++ {
		reg, _, _ := e.Value.at(i)
		if reg != x.run {
			x.endRun()
			x.beginRun(reg)
		}
		if reg.Static {
			x.countStatic(e.EID, change)
		}
		for _, use := range x.runUses {
			use.registrations += change
			if change > 0 {
				use.prefixes.add(e.EID)
			}
		}
	}
}

func (x *addressIndex) countStatic(eid lisp.EID, change int) {
	x.statics += change
	if change > 0 {
		x.staticPrefixes.add(eid)
	}
	if x.statics == 0 {
		x.staticPrefixes = nil
	}
}

func keyOf(addr netip.Addr, site string) addressKey {
	return addressKey{addr.As16(), uint8(maphash.String(shardSeed, site))}
}

func (x *addressIndex) beginRun(reg *sharedRegistration) {
	if x.uses == nil {
		x.uses = map[addressKey][]*addressUse{}
	}
	x.run = reg
	x.runAddresses = reg.appendAddresses(x.runAddresses[:0])
	for _, addr := range x.runAddresses {
		key := keyOf(addr, reg.Site)
		uses := x.uses[key]
		i := slices.IndexFunc(uses, func(use *addressUse) bool { return use.site == reg.Site })
		if i < 0 {
			i = len(uses)
			uses = append(uses, &addressUse{site: reg.Site})
			x.uses[key] = uses
		}
		x.runUses = append(x.runUses, uses[i])
	}
}

// endRun removes the uses that the run has ended.
func (x *addressIndex) endRun() {
	for i, use := range x.runUses {
		if use.registrations > 0 {
			continue
		}
		key := keyOf(x.runAddresses[i], use.site)
		x.uses[key] = slices.DeleteFunc(x.uses[key], func(other *addressUse) bool { return other == use })
		if len(x.uses[key]) == 0 {
			delete(x.uses, key)
		}
	}
	x.run = nil
	x.runUses = x.runUses[:0]
}
