package relay

import (
	"net/netip"
	"testing"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/testkit/eidtest"
	"github.com/lispms/lispms/lisp"
)

func path(priority uint8, addresses ...string) lisp.Locator {
	var hops []lisp.Hop
	for _, text := range addresses {
		hops = append(hops, lisp.Hop{Addr: netip.MustParseAddr(text)})
	}
	return eidtest.PathLocator(priority, hops...)
}

func TestPacketGoesToTheFirstHopOrTheOneAfterTheRelay(t *testing.T) {
	const us, alsoUs, spare = "192.0.2.1", "192.0.2.11", "192.0.2.9"
	lookup := eidtest.PathLocator(0, lisp.Hop{Addr: etr.Addr(), Lookup: true})
	for name, c := range map[string]struct {
		path lisp.Locator
		want string
	}{
		"not on the path":      {path(0, "192.0.2.4", "192.0.2.3"), "192.0.2.4"},
		"first":                {path(0, us, "192.0.2.4", "192.0.2.3"), "192.0.2.4"},
		"in the middle":        {path(0, "192.0.2.4", us, "192.0.2.3"), "192.0.2.3"},
		"at two addresses":     {path(0, us, "192.0.2.4", alsoUs, "192.0.2.3"), "192.0.2.3"},
		"last":                 {path(0, "192.0.2.4", us), spare},
		"a loop":               {path(0, "192.0.2.4", "192.0.2.3", "192.0.2.4"), spare},
		"to loopback":          {path(0, "127.0.0.1", "192.0.2.3"), spare},
		"to be looked up":      {lookup, spare},
		"of a worse priority":  {path(2, "192.0.2.4"), spare},
		"of unusable priority": {path(255, "192.0.2.4"), spare},
	} {
		b := newBench(t, authz.Subscriber{})
		b.cfg.Listens = func(a netip.Addr) bool { return a.String() == alsoUs }
		plain := lisp.Locator{Addr: netip.MustParseAddr(spare), Priority: 1, Reachable: true}
		b.registerAt(t, authz.Site{}, lisp.MustParseEID("11.0.0.0/8"), c.path, plain)
		sent := b.send(t, tunnelled(itr, "10.0.0.1", "11.0.0.1"))
		var reply lisp.MapReply
		if len(sent) != 2 || sent[0].Remote.Addr().String() != c.want || reply.Decode(sent[1].Payload) != nil {
			t.Fatalf("%s: sent %v, want %s", name, sent, c.want)
		}
		if !reply.Records[0].Locators.Equal(lisp.NewLocators(c.path, plain)) {
			t.Errorf("%s: the ITR is not given the path as it was registered", name)
		}
	}
}
