package xtr

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

func twoUplinks(c *Config) {
	c.RLOCs = []netip.Addr{rloc(2), rloc(12)}
	c.Database = []lisp.Record{mapping("198.51.100.0/25", 1, 2, 12)}
}

func (w *world) lastRegister() (m lisp.MapRegister) {
	for _, d := range w.sent {
		if d.Plane == lisp.ControlPlane && lisp.TypeOf(d.Payload) == lisp.TypeMapRegister {
			want(w.t, "decoding", m.Decode(d.Payload), nil)
		}
	}
	return m
}

// reachable lists the locators with the R bit in the latest Map-Register.
func (w *world) reachable() string {
	var addrs []string
	for l := range w.lastRegister().Records[0].Locators.All() {
		if l.Reachable {
			addrs = append(addrs, l.Addr.String())
		}
	}
	return strings.Join(addrs, " ")
}

func (w *world) source() netip.Addr { return w.sendTo(theirHost).data()[0].Local.Addr() }

func TestRLOCThatTheHostReportsDownIsRegisteredUnreachableAtOnce(t *testing.T) {
	w := newWorld(newBench(t, twoUplinks, registering), []byte{1}, mapping(theirPrefix, 0, 3))
	w.run(time.Second, theirHost)
	w.reload(func(c *Config) { c.Down = []netip.Addr{rloc(2)} })
	want(t, "registered before the server knows", w.Registered(), false)
	w.run(TickInterval)
	want(t, "reachable", w.reachable(), "192.0.2.12")
	want(t, "source", w.source(), rloc(12))
	want(t, "warned of the version", strings.Contains(w.log.String(), "raise it"), false)

	w.reload(func(c *Config) { c.Down = nil })
	w.run(TickInterval)
	want(t, "reachable again", w.reachable(), "192.0.2.2 192.0.2.12")
	want(t, "source again", w.source(), rloc(2))
}

func TestUplinkThatFailsBeyondTheFirstHopIsLeft(t *testing.T) {
	w := newWorld(newBench(t, twoUplinks, registering, probing), []byte{1, 3}, mapping(theirPrefix, 0, 3))
	w.run(5*time.Second, theirHost)
	want(t, "checks while all is well", w.Stats().Sent["uplink_check"], 2)
	w.cut = []netip.Addr{rloc(2)}
	w.run(3200*time.Millisecond, theirHost)
	want(t, "source", w.source(), rloc(12))
	want(t, "reachable", w.reachable(), "192.0.2.12")

	w.cut = nil
	w.run(1200*time.Millisecond, theirHost)
	want(t, "source again", w.source(), rloc(2))
	want(t, "reachable again", w.reachable(), "192.0.2.2 192.0.2.12")
}

func TestNoRLOCIsBlamedForADeadResolver(t *testing.T) {
	w := newWorld(newBench(t, twoUplinks, registering, probing), []byte{1, 3}, mapping(theirPrefix, 0, 3))
	w.run(2*time.Second, theirHost)
	w.alive = nil
	w.run(20*time.Second, theirHost)
	want(t, "live RLOCs", len(w.Stats().LiveRLOCs), 2)
}

func TestRLOCThatNeverReachedTheResolverStaysRegistered(t *testing.T) {
	w := newWorld(newBench(t, twoUplinks, registering, probing), []byte{1, 3}, mapping(theirPrefix, 0, 3))
	w.cut = []netip.Addr{rloc(2)}
	w.run(5*time.Second, theirHost)
	want(t, "source", w.source(), rloc(12))
	want(t, "reachable", w.reachable(), "192.0.2.2 192.0.2.12")
}

func TestRouterKeepsItsIdentityAtANewAddress(t *testing.T) {
	w := newWorld(newBench(t, registering), []byte{1})
	w.run(TickInterval)
	before := w.lastRegister().Identity
	w.reload(func(c *Config) {
		c.RLOCs = []netip.Addr{rloc(12)}
		c.Database = []lisp.Record{mapping("198.51.100.0/25", 0, 12)}
	})
	w.run(TickInterval)
	want(t, "reachable", w.reachable(), "192.0.2.12")
	want(t, "identity", w.lastRegister().Identity, before)
}

func TestRouterWithoutAWorkingRLOCSendsNothing(t *testing.T) {
	b := newBench(t, registering, assisted, probing, func(c *Config) { c.Down = c.RLOCs })
	want(t, "sent", append(b.sendTo(theirHost), b.wait(20*time.Second)...).targets(), "")
	want(t, "counted", b.Stats().Drops["no_uplink"] > 0, true)
}

func TestRLOCIsSeenToReturnAfterACheckThatWasLostAltogether(t *testing.T) {
	w := settledBench(t, twoUplinks, probing)
	w.cut = []netip.Addr{rloc(2)}
	w.run(checkInterval)
	want(t, "reachable", w.reachable(), "192.0.2.12")
	w.alive = nil
	w.run(2 * time.Second)
	w.alive = []byte{1}
	w.cut = nil
	w.run(2 * time.Second)
	want(t, "reachable again", w.reachable(), "192.0.2.2 192.0.2.12")
}

func TestTriesThatAnAbsentResolverMissedDoNotCount(t *testing.T) {
	w := newWorld(newBench(t), nil, mapping(theirPrefix, 0, 3))
	for len(w.sent.about(theirHost)) < maxTries-1 {
		w.run(TickInterval, theirHost)
	}
	w.alive = []byte{1}
	for lost := false; !lost; {
		sent := w.wait(TickInterval)
		lost = len(sent.about(theirHost)) > 0
		w.respond(sent.about("0.0.0.0"))
	}
	w.within(2*time.Second, theirHost, "3:4341")
}
