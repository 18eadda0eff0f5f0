package peering

import (
	"maps"

	"github.com/lispms/lispms/lisp"
)

// Flushed counts the entries that Flush removed.
type Flushed struct{ Mappings, Referrals int }

// Flush forgets the mappings, referrals and failed lookups that overlap a prefix, or all of
// them if the prefix is the zero EID. It does so for one peer, or for all if name is empty.
func (r *Resolver) Flush(name string, prefix lisp.EID) (flushed Flushed) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, p := range r.peers {
		if name != "" && p.Name != name {
			continue
		}
		prefixes := p.Prefixes
		if prefix.IsValid() {
			prefixes = []lisp.EID{prefix}
		}
		for _, eid := range prefixes {
			mappings := p.cache.Remove(eid)
			p.stats.Flushed += uint64(mappings)
			flushed.Mappings += mappings
			flushed.Referrals += p.referrals.Remove(eid)
			maps.DeleteFunc(p.lookups, func(address lisp.EID, l *lookup) bool {
				return l.failed && eid.Contains(address)
			})
		}
	}
	return flushed
}
