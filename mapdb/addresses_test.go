package mapdb

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

const indexedAddresses = 8

// checkAddressIndex compares the index with a scan of the table.
func (b *bench) checkAddressIndex() {
	b.t.Helper()
	s := b.Snapshot()
	statics := 0
	for m := range s.From(lisp.EID{}) {
		if m.Site() != "" {
			continue
		}
		statics++
		if !b.MayHaveStatic(m.EID()) || !b.MayHaveStatic(m.EID().Truncate(0)) {
			b.t.Fatalf("the static mapping of %s is unknown", m.EID())
		}
	}
	if statics == 0 && len(b.addresses.staticPrefixes) > 0 {
		b.t.Fatalf("no mapping is static, yet %v may be", b.addresses.staticPrefixes)
	}
	for n := range indexedAddresses {
		addr := rloc(n)
		scopes, involves := b.ScopesUsing(addr), Involving(addr)
		sites, found := map[string]bool{}, map[lisp.EID]bool{}
		for _, scope := range scopes {
			for m := range s.From(scope) {
				if !scope.Contains(m.EID()) {
					break
				}
				found[m.EID()] = involves(m)
			}
		}
		for m := range s.From(lisp.EID{}) {
			want := false
			for _, l := range s.Leases(m) {
				if l.ETR.Addr == addr || l.ETR.NAT.Private == addr || lists(l.Locators, lisp.Locator{Addr: addr}) {
					want, sites[l.Site] = true, true
				}
			}
			if got := found[m.EID()]; got != want {
				b.t.Fatalf("%s at %s: found %t, want %t; the scopes are %v", m.EID(), addr, got, want, scopes)
			}
		}
		if len(sites) == 0 && len(scopes) > 0 {
			b.t.Fatalf("nothing uses %s, yet it has the scopes %v", addr, scopes)
		}
		delete(sites, "")
		if got := b.SitesUsing(addr); !maps.Equal(got, sites) {
			b.t.Fatalf("%s is used by %v, want %v", addr, got, sites)
		}
	}
}

func TestAddressIndexAgreesWithAScan(t *testing.T) {
	t.Parallel()
	for seed := range uint64(6) {
		random := rand.New(rand.NewPCG(seed, 16))
		eids := []lisp.EID{lisp.MustParseEID("name:a"), lisp.MustParseEID("name:ab"), lisp.MustParseEID("name:c"), lisp.MustParseEID("0.0.0.0/0")}
		for range 60 {
			a := [16]byte{byte(random.IntN(256)), byte(random.IntN(4)), 0, byte(random.IntN(256))}
			addr := []netip.Addr{netip.AddrFrom16(a), netip.AddrFrom4([4]byte(a[:4]))}[random.IntN(2)]
			eids = append(eids, lisp.AddrEID(uint32(random.IntN(1+int(seed))), addr).Truncate(8+random.IntN(25)))
		}
		nodes := newReplicas(t, 2)
		here, there := nodes[0], nodes[1]
		change := func(tx *Tx, eid lisp.EID) {
			r := from(random.IntN(indexedAddresses), random.IntN(indexedAddresses))
			r.Site, r.Merge = string(rune('a'+random.IntN(3))), random.IntN(2) == 0
			switch random.IntN(8) {
			case 0:
				r = &Registration{Static: true, Locators: r.Locators}
			case 1:
				r.ETR.NAT = Traversal{Route: ControlBinding, Port: 1, Private: rloc(random.IntN(indexedAddresses))}
			}
			if random.IntN(4) == 0 {
				tx.Withdraw(eid, r)
			} else {
				_, _ = tx.Register(eid, r, 0) // a refusal changes nothing
			}
		}
		for range 120 {
			eid := eids[random.IntN(len(eids))]
			switch random.IntN(12) {
			case 0:
				here.reopen()
				here.Replicate(Replica{Node: here.name, Changed: func(lisp.EID) {}, Retracted: func(lisp.EID, []byte) {}, LastAlive: func(string) time.Time { return here.now }})
			case 1:
				nodes.pass(70 * time.Second)
			case 2, 3, 4:
				there.update(func(tx *Tx) { change(tx, eid) })
				here.update(func(tx *Tx) {
					if _, err := tx.Import(there.name, eid, AppendOwn(nil, there.Snapshot().Get(eid))); err != nil {
						t.Fatal(err)
					}
				})
			default:
				here.update(func(tx *Tx) {
					for range 1 + random.IntN(20) {
						change(tx, eids[random.IntN(len(eids))])
					}
				})
			}
			here.checkAddressIndex()
		}
	}
}

func TestAddressIndexIsSmallAndKeepsDistantPrefixesApart(t *testing.T) {
	b := newBench(t)
	b.update(func(tx *Tx) {
		for n := range 5000 {
			_, _ = tx.Register(host(n*97), from(1), 0)
		}
		_, _ = tx.Register(prefix, from(1), 0)
	})
	scopes := b.ScopesUsing(rloc(1))
	if len(scopes) > maxCover || scopes[len(scopes)-1] != prefix {
		t.Errorf("the scopes are %v", scopes)
	}
	b.pass(time.Hour)
	if len(b.addresses.uses) > 0 {
		t.Errorf("an empty table leaves %v", b.addresses.uses)
	}
}
