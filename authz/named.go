package authz

import (
	"net/netip"
	"sync"
	"time"

	"github.com/lispms/lispms/lisp"
)

// namedBindingLife is six of lispers.net's keep-alives.
const namedBindingLife = 90 * time.Second

// NamedBinding is the NAT binding that a lispers.net router's Info-Request to our data port has opened. Anyone
// can send one, so it counts only for an authenticated registration with the same address and name.
type NamedBinding struct {
	// Public is the source of the Info-Request, and Local where it arrived.
	Public, Local netip.AddrPort
	// Name is the lisp.NameHash of the router's name.
	Name uint64
	// Registered means that a site has a live registration from the address. No stranger's binding then displaces this one.
	Registered bool
}

type namedPlace struct {
	NamedBinding
	heard time.Time
}

type namedSet struct {
	mu     sync.Mutex
	places [4]namedPlace
}

// namedBindings has a fixed size, and is made when a policy first needs it.
type namedBindings struct {
	seed uint64
	sets [1 << 12]namedSet
}

func (t *namedBindings) locate(addr netip.Addr, name uint64) *namedSet {
	key := lisp.AddrEID(0, addr)
	return &t.sets[key.Hash(t.seed^name)%uint64(len(t.sets))]
}

func (p *namedPlace) is(addr netip.Addr, name uint64) bool {
	return p.Public.Addr() == addr && p.Name == name
}

func (p *namedPlace) isLive(now time.Time) bool { return now.Sub(p.heard) < namedBindingLife }

// NoteBinding remembers a binding for 90 s. It reports false if there is no room.
func (a *Authority) NoteBinding(b NamedBinding, now time.Time) bool {
	table := a.named.Load()
	if table == nil {
		return false
	}
	set := table.locate(b.Public.Addr(), b.Name)
	set.mu.Lock()
	defer set.mu.Unlock()
	var chosen *namedPlace
	for i := range set.places {
		place := &set.places[i]
		if place.is(b.Public.Addr(), b.Name) {
			chosen = place
			break
		}
		yields := !place.Registered || !place.isLive(now)
		if yields && (chosen == nil || place.heard.Before(chosen.heard)) {
			chosen = place
		}
	}
	if chosen != nil {
		*chosen = namedPlace{NamedBinding: b, heard: now}
	}
	return chosen != nil
}

// FindBinding returns the live binding of the router with a public address and a name.
func (a *Authority) FindBinding(addr netip.Addr, name uint64, now time.Time) (b NamedBinding, found bool) {
	table := a.named.Load()
	if table == nil {
		return b, false
	}
	set := table.locate(addr, name)
	set.mu.Lock()
	defer set.mu.Unlock()
	for i := range set.places {
		place := &set.places[i]
		if place.is(addr, name) && place.isLive(now) {
			return place.NamedBinding, true
		}
	}
	return b, false
}
