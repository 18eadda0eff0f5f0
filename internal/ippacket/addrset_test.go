package ippacket

import (
	"math/rand/v2"
	"net/netip"
	"testing"
)

func TestAddrSetHasWhatWasAddedAtEverySize(t *testing.T) {
	addr := func(i int) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(i)}) }
	random := rand.New(rand.NewPCG(1, 2))
	added := map[netip.Addr]bool{}
	var set AddrSet
	for range 4 * scannedAddrs {
		next := addr(random.IntN(100))
		added[next] = true
		set = set.With(next)
		for i := range 100 {
			if set.Has(addr(i)) != added[addr(i)] {
				t.Fatalf("%v: wrong answer for %v", set, addr(i))
			}
		}
	}
	if len(set) != len(added) {
		t.Errorf("got %d addresses, want %d", len(set), len(added))
	}
}
