package relay

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/internal/mapclient/probe"
	"github.com/lispms/lispms/lisp"
)

// Prober knows which locators answer RLOC probes. Workers call it, so it must not block.
type Prober interface {
	// Watch notes that a packet for eid has gone to one of its locators.
	Watch(eid lisp.EID, locators lisp.Locators, now time.Time)
	// Reach returns what is known of an address.
	Reach(netip.Addr) lisp.Reach
	// MarkStopped clears R bits in the records of one answer, and may keep what it changes in out's memory.
	MarkStopped(records []lisp.Record, out *lisp.Batch)
}

// chooseLive is Locators.Choose, but leaves a silent locator for a better one of any priority.
// Only the flows of the silent locator move.
func (v *view) chooseLive(p *packet, usable func(netip.Addr, bool) bool) (lisp.Locator, bool) {
	chosen, found := p.locators.Choose(p.inner.Flow, usable)
	prober := v.cfg.Prober
	hasChoice := p.locators.Len() > 1 || chosen.AltAddr.IsValid()
	if !found || !hasChoice || prober == nil {
		return chosen, found
	}
	for _, wanted := range probe.Alternatives(prober.Reach(chosen.Addr)) {
		better, exists := p.locators.Choose(p.inner.Flow, func(a netip.Addr, gpe bool) bool {
			return prober.Reach(a) == wanted && usable(a, gpe)
		})
		if exists {
			return better, true
		}
	}
	return chosen, true
}
