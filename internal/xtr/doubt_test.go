package xtr

import (
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

const (
	otherHost = "203.0.113.200"
	// smrForTheirHost has 203.0.113.7 as its source EID, and asks for our host.
	smrForTheirHost = "11000001 0102030405060708 0001 cb007107 0001 c0000203 00 20 0001 c6336407"
	// detection is the longest time from a locator's death until packets avoid it.
	detection = 2600 * time.Millisecond
)

func negative(prefix string, minutes uint32, action lisp.Action) lisp.Record {
	return lisp.Record{EID: eid(prefix), TTL: minutes, Action: action}
}

func TestProbesMoveTrafficOffADeadLocatorAndBack(t *testing.T) {
	w := newWorld(newBench(t, probing), []byte{1, 3, 4}, mapping(theirPrefix, 0, 3, 4))
	want(t, "both alive", w.run(5*time.Second, theirHost), "3:4341")
	w.alive = []byte{1, 4}
	w.within(detection, theirHost, "4:4341")
	want(t, "listed as up", w.Cache(w.clock)[0].Locators[0].Up, false)
	want(t, "counted as stopped", w.Stats().Locators["stopped"], 1)
	want(t, "Map-Requests while one locator works", len(w.sent.about(theirHost)), 1)

	w.alive = []byte{1}
	want(t, "both dead, and no relay", w.run(5*time.Second, theirHost), "3:4341")
	w.alive = []byte{1, 4}
	w.within(1100*time.Millisecond, theirHost, "4:4341")
	w.alive = []byte{1, 3, 4}
	w.within(1100*time.Millisecond, theirHost, "3:4341")

	w.run(probeIdle + time.Second)
	want(t, "probes of an idle entry", w.wait(time.Minute).targets(), "")
}

func TestOneLostProbeMovesNothing(t *testing.T) {
	w := newWorld(newBench(t, probing, assisted), []byte{1, 3, 4}, mapping(theirPrefix, 0, 3, 4))
	w.run(3*time.Second, theirHost)
	w.sent = nil
	w.alive = []byte{1, 4}
	w.run(time.Second, theirHost)
	w.alive = []byte{1, 3, 4}
	w.run(3*time.Second, theirHost)
	want(t, "packets to the first locator", len(w.sent.to(at(3, lisp.DataPort))), len(w.sent.data()))
}

func TestSilentSiteIsReachedThroughTheRelayUntilItRegistersElsewhere(t *testing.T) {
	w := newWorld(newBench(t, probing, assisted), []byte{1, 3}, mapping(theirPrefix, 0, 3))
	w.run(3*time.Second, theirHost)
	w.alive = []byte{1, 5}
	w.within(detection, theirHost, "1:4341")
	want(t, "listed", w.Cache(w.clock)[0].Doubt, "locators_stopped")

	w.sent = nil
	w.run(10*time.Second, theirHost, otherHost)
	want(t, "packets through the relay", len(w.sent.to(at(1, lisp.DataPort))), 200)
	requests := w.sent.to(at(1, lisp.ControlPort)).requests()
	want(t, "Map-Requests in 10 s, for all destinations together", len(requests), 10)
	want(t, "s bit", requests[0].Solicited, true)

	w.mappings = []lisp.Record{mapping(theirPrefix, 0, 5)}
	w.within(1100*time.Millisecond, theirHost, "5:4341")
}

func TestSiteThatNeverAnswersProbesGetsItsPacketsDirectly(t *testing.T) {
	w := newWorld(newBench(t, probing, assisted), []byte{1}, mapping(theirPrefix, 0, 3))
	w.run(10*time.Second, theirHost)
	want(t, "packets through the relay", len(w.sent.to(at(1, lisp.DataPort))), 1)
	w.mappings = []lisp.Record{mapping(theirPrefix, 0, 5)}
	w.within(2100*time.Millisecond, theirHost, "5:4341")
}

func TestSilentLocatorIsBetterThanADeadRelay(t *testing.T) {
	w := newWorld(newBench(t, probing, assisted), []byte{1, 3}, mapping(theirPrefix, 0, 3))
	w.run(3*time.Second, theirHost)
	w.alive = nil
	w.until(theirHost, "1:4341")
	w.within(relayPatience+TickInterval, theirHost, "3:4341")
	w.sent = nil
	w.run(20*time.Second, theirHost)
	want(t, "packets to the dead relay", len(w.sent.to(at(1, lisp.DataPort))), 0)
	w.alive = []byte{1}
	w.within(3*time.Second, theirHost, "1:4341")
}

func TestFirstPacketAfterALongPauseTakesTheRelay(t *testing.T) {
	w := newWorld(newBench(t, probing, assisted), []byte{1, 3}, mapping(theirPrefix, 0, 3))
	w.run(2*time.Second, theirHost)
	w.run(2 * probeIdle)
	want(t, "first packet", w.send(theirHost), "1:4341")
	w.within(TickInterval, theirHost, "3:4341")
}

func TestWithoutAResolverTheRelayIsAsked(t *testing.T) {
	b := newBench(t, probing, assisted, func(c *Config) { c.MapResolvers = nil })
	w := newWorld(b, []byte{1, 3}, mapping(theirPrefix, 0, 3))
	w.run(3*time.Second, theirHost)
	w.alive = []byte{1, 5}
	w.mappings = []lisp.Record{mapping(theirPrefix, 0, 5)}
	w.within(detection+TickInterval, theirHost, "5:4341")
}

func TestSMRAsksForItsEIDAndUsesTheRelayMeanwhile(t *testing.T) {
	w := newWorld(newBench(t, assisted), []byte{1}, mapping(theirPrefix, 0, 3))
	w.run(2*time.Second, theirHost)
	w.mappings = append(w.mappings, mapping(theirHost, 0, 4))

	asked := w.receive(at(3, lisp.ControlPort), lisp.ControlPort, unhex(smrForTheirHost))
	want(t, "asked for the host", asked.about(theirHost).targets(), "1:4342")
	want(t, "meanwhile", w.send(theirHost), "1:4341")
	want(t, "after the relay's answer, which may come from a stale cache", w.send(theirHost), "1:4341")
	w.respond(asked)
	want(t, "after the resolver's", w.send(theirHost), "4:4341")

	want(t, "the rest of the prefix is in doubt too", w.send(otherHost), "1:4341")
	want(t, "until it has been asked for", w.send(otherHost), "3:4341")
	want(t, "doubts", w.Stats().Doubts["solicited"], 2)
}

func TestSMRWithTheProbeBitIsBoth(t *testing.T) {
	b := newBench(t)
	b.learn(mapping(theirPrefix, 0, 3))
	message := unhex(smrForTheirHost)
	message[0] |= 0x02
	want(t, "sent", b.receive(at(3, lisp.ControlPort), lisp.ControlPort, message).targets(), "1:4342 3:4342")
}

func TestSendMapRequestEntryAsksForEachDestination(t *testing.T) {
	w := newWorld(newBench(t, assisted), []byte{1}, negative(theirPrefix, 15, lisp.SendMapRequest))
	w.run(2*time.Second, otherHost)
	w.mappings = append(w.mappings, mapping(theirHost, 0, 4))
	want(t, "first packet", w.send(theirHost), "1:4341")
	want(t, "second packet", w.send(theirHost), "4:4341")
}

func TestPrefixThatALiveRouterNoLongerAnswersForIsAskedAgain(t *testing.T) {
	const lower, upper = "203.0.113.0/25", "203.0.113.128/25"
	w := newWorld(newBench(t, probing), []byte{1, 3, 4}, mapping(lower, 0, 3), mapping(upper, 0, 3))
	w.run(3*time.Second, theirHost, otherHost)
	w.ignores = func(e lisp.EID) bool { return e == eid(upper) }
	w.mappings[1] = mapping(upper, 0, 4)
	want(t, "the half that has moved", w.run(3500*time.Millisecond, theirHost, otherHost), "4:4341")
	want(t, "the other", w.send(theirHost), "3:4341")
}

func TestOnlyTheNegativeEntryOfASiteThatIsDownIsAskedAgainSoon(t *testing.T) {
	for _, c := range []struct {
		name     string
		record   lisp.Record
		requests int
	}{
		{"site down", negative(theirPrefix, 1, lisp.NativelyForward), 10},
		{"no site", negative(theirPrefix, 15, lisp.NativelyForward), 1},
		{"denied", negative(theirPrefix, 1, lisp.DropPolicyDenied), 1},
	} {
		w := newWorld(newBench(t), []byte{1}, c.record)
		w.run(10*time.Second, theirHost, otherHost)
		want(t, c.name, len(w.sent.requests()), c.requests)
	}
}

func TestNativeForwardingCanBeForbidden(t *testing.T) {
	for minutes, errors := range map[uint32]int{1: 0, 15: 1} {
		b := newBench(t, func(c *Config) { c.NoNativeForwarding = true })
		b.learn(negative(theirPrefix, minutes, lisp.NativelyForward))
		b.sendTo(theirHost)
		want(t, "forwarded", len(b.forwarded), 0)
		want(t, "ICMP errors", len(b.delivered), errors)
		b.wantDrops("negative_mapping", 1)
	}
}

func TestHeldDownQueryGoesOnWhenTheResolverReturns(t *testing.T) {
	w := newWorld(newBench(t), nil, mapping(theirPrefix, 0, 3))
	w.run(15*time.Second, theirHost)
	w.alive = []byte{1}
	w.within(1300*time.Millisecond, theirHost, "3:4341")
}

func TestRouterThatHasLostOnePrefixIsNotTakenForDead(t *testing.T) {
	const lostPrefix = "10.0.0.0/24"
	w := newWorld(newBench(t, probing), []byte{1, 3}, mapping(theirPrefix, 0, 3), mapping(lostPrefix, 0, 3))
	w.ignores = func(asked lisp.EID) bool { return asked == eid(lostPrefix) }
	w.run(3*time.Second, theirHost)
	w.run(10*time.Second, "10.0.0.1")
	want(t, "stopped locators", w.Stats().Locators["stopped"], 0)
}
