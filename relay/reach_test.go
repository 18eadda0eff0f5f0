package relay

import (
	"net/netip"
	"testing"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/mapclient/probe"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// fixedReach is a Prober that is told the states.
type fixedReach struct {
	*probe.Prober
	states map[netip.Addr]lisp.Reach
}

func (f fixedReach) Reach(addr netip.Addr) lisp.Reach { return f.states[addr] }

func TestSilentLocatorIsLeftWhateverThePriority(t *testing.T) {
	b := newBench(t, authz.Subscriber{})
	primary := etr.Addr()
	backup := primary.Next()
	locators := lisp.NewLocators(
		lisp.Locator{Addr: primary, Priority: 1, Reachable: true},
		lisp.Locator{Addr: backup, Priority: 2, Reachable: true},
	)
	err := b.cfg.DB.Update(b.now, func(tx *mapdb.Tx) error {
		static := mapdb.Registration{Static: true, TTL: 10, Locators: locators}
		_, err := tx.Register(lisp.MustParseEID("10.1.0.0/16"), &static, 0)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	leaves := map[[2]lisp.Reach]bool{
		{lisp.ReachMute, lisp.ReachAnswering}:    true,
		{lisp.ReachStopped, lisp.ReachAnswering}: true,
		{lisp.ReachStopped, lisp.ReachUnknown}:   true,
		{lisp.ReachStopped, lisp.ReachMute}:      true,
	}
	for first := range lisp.ReachStopped + 1 {
		for second := range lisp.ReachStopped + 1 {
			states := map[netip.Addr]lisp.Reach{primary: first, backup: second}
			b.cfg.Prober = fixedReach{probe.New(probe.Config{}, b.now), states}
			want := primary
			if leaves[[2]lisp.Reach{first, second}] {
				want = backup
			}
			packet := implicitRequest(1, [4]byte{10, 1, 0, 1})
			explained := b.Explain(&lisp.Datagram{Payload: packet, Remote: itr}, b.now).Locator
			b.handle(packet)
			relayed := b.out.Datagrams[0].Remote.Addr()
			if relayed != want || explained != want {
				t.Errorf("%s and %s: relayed to %s, explained as %s, want %s", first, second, relayed, explained, want)
			}
		}
	}
}
