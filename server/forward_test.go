package server

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/mapclient/probe"
	"github.com/lispms/lispms/lisp"
)

// fixedReach is a Prober that is told the states of routers 3 and 4.
type fixedReach struct {
	*probe.Prober
	states [2]lisp.Reach
}

func (f fixedReach) Reach(addr netip.Addr) lisp.Reach { return f.states[addr.As4()[3]-3] }

func TestWhoGetsARequestAndItsRepeats(t *testing.T) {
	const itr = 2 // it gets a proxy reply
	const unknown, answering, mute, stopped = lisp.ReachUnknown, lisp.ReachAnswering, lisp.ReachMute, lisp.ReachStopped
	type states = [2]lisp.Reach
	same := []uint64{1, 1, 1, 1, 1}
	fresh := []uint64{1, 2, 3, 4, 5}
	for name, c := range map[string]struct {
		etrs   byte
		states states
		eid    string
		gap    time.Duration
		nonces []uint64
		want   []byte
	}{
		"repeats take turns":     {2, states{answering, answering}, "10.0.0.1", time.Second, fresh, []byte{3, 4, 3, 4, 3}},
		"a late one is new":      {2, states{}, "10.0.0.1", 6 * time.Second, same, []byte{3, 3, 3, 3, 3}},
		"one nonce":              {2, states{}, "10.0.0.1", time.Second, same, []byte{3, 4, 3, itr, itr}},
		"an only ETR":            {1, states{answering}, "10.0.0.1", time.Second, fresh, []byte{3, 3, 3, 3, 3}},
		"stopped is left":        {2, states{stopped, unknown}, "10.0.0.1", 0, fresh, []byte{4, 4, 4, 4, 4}},
		"stopped yields to mute": {2, states{stopped, mute}, "10.0.0.1", 0, fresh, []byte{4, 4, 4, 4, 4}},
		"mute is left":           {2, states{mute, answering}, "10.0.0.1", 0, fresh, []byte{4, 4, 4, 4, 4}},
		"probes are ignored":     {2, states{mute, mute}, "10.0.0.1", 0, fresh[:2], []byte{3, 4}},
		"all have stopped":       {2, states{stopped, stopped}, "10.0.0.1", 0, fresh[:1], []byte{itr}},
		"wider than the mapping": {2, states{}, "10.0.0.0/24", 0, fresh[:1], []byte{itr}},
	} {
		b := newBench(t)
		b.cfg.Prober = fixedReach{probe.New(probe.Config{}, b.now), c.states}
		b.mapTo("10.0.0.0/25", 3, c.etrs, false)
		b.repeats.seed = 1 // so that no two nonces happen to share a hash
		var got []byte
		for _, nonce := range c.nonces {
			m := lisp.MapRequest{Nonce: nonce, ITRRLOCs: []netip.Addr{router(itr).Addr()}}
			m.Queries = []lisp.Query{{EID: lisp.MustParseEID(c.eid)}}
			for _, d := range b.handle(lisp.Datagram{Payload: m.AppendTo(nil), Remote: router(itr), Local: router(1)}) {
				got = append(got, d.Remote.Addr().As4()[3])
			}
			b.now = b.now.Add(c.gap)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: sent to routers %v, want %v", name, got, c.want)
		}
	}
}
