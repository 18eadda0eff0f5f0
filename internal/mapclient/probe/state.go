package probe

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/lisp"
)

// Saved is a watched locator as an upgrade passes it on. Later releases read these fields.
type Saved struct {
	Addr  netip.Addr
	Reach lisp.Reach
	// EID is the one that was last used, encoded as in a Map-Request.
	EID    []byte
	Unused time.Duration
}

// Save returns the watched locators. Tick must not be running.
func (p *Prober) Save(now time.Time) (all []Saved) {
	for _, l := range p.locators {
		unused := now.Sub(p.epoch) - l.lastUse()
		all = append(all, Saved{Addr: l.addr, Reach: l.reach(), EID: l.eids[1].AppendTo(nil), Unused: unused})
	}
	return all
}

// Restore gives a new Prober an old one's locators, so that no packet goes to one that is known to be dead.
func (p *Prober) Restore(all []Saved, now time.Time) {
	at := now.Sub(p.epoch)
	next := p.index.Load().clone()
	for _, saved := range all {
		u := use{addr: saved.Addr}
		_, err := u.eid.Decode(saved.EID)
		if err != nil || saved.Reach > lisp.ReachStopped {
			continue
		}
		l := p.add(next, u, at)
		l.eids[1] = u.eid
		l.used.Store(int64(at - saved.Unused))
		l.stoppedFor.Store(&u.eid)
		l.state.Store(uint32(saved.Reach))
		if saved.Reach == lisp.ReachStopped {
			p.anyStopped.Store(true)
		}
	}
	p.index.Store(next)
}
