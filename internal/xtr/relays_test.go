package xtr

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

func twoRelays(c *Config) { c.Relays = []netip.AddrPort{at(8, lisp.DataPort), at(9, lisp.DataPort)} }

// missAndWait sends one packet to a new destination, and returns where it went.
func (w *world) missAndWait() string {
	target := w.send(fmt.Sprintf("10.0.%d.%d", len(w.sent)>>8, len(w.sent)&255))
	w.run(relayPatience)
	return target
}

func TestSilentRelayIsBackedByRequestsUntilItAnswers(t *testing.T) {
	b := newBench(t, assisted)
	want(t, "first", b.sendTo(theirHost).targets(), "1:4341")
	fallback := b.wait(relayPatience)
	want(t, "fallback", fallback.targets(), "1:4342")
	b.answer(fallback, mapping(theirPrefix, 0, 3))

	both := b.sendTo("10.0.0.1")
	want(t, "next miss", both.targets(), "1:4342 1:4341")
	b.answer(both, mapping("10.0.0.0/24", 0, 4))
	b.receive(at(1, lisp.DataPort), lisp.ReplyPort, replyWith(both[1:].dataNonce(), mapping("10.0.0.0/24", 0, 4)))
	want(t, "once it has answered", b.sendTo("10.0.1.1").targets(), "1:4341")
}

func TestDeadRelayIsLeftAfterOnePatience(t *testing.T) {
	w := newWorld(newBench(t, probing, twoRelays), []byte{1, 9})
	want(t, "first", w.missAndWait(), "8:4341")
	want(t, "second", w.missAndWait(), "9:4341")
}

func TestWithoutProbesADeadRelayIsLeftAfterTwo(t *testing.T) {
	w := newWorld(newBench(t, twoRelays), []byte{1, 9})
	want(t, "misses", w.missAndWait()+" "+w.missAndWait()+" "+w.missAndWait(), "8:4341 8:4341 9:4341")
}

func TestLostPacketsDoNotMoveFlowsToADeadRelay(t *testing.T) {
	w := newWorld(newBench(t, probing, twoRelays), []byte{1, 8})
	for i := range 5 {
		w.sendTo(fmt.Sprintf("10.9.0.%d", i)) // lost on its way
		w.run(2 * time.Second)
	}
	want(t, "next miss", w.missAndWait(), "8:4341")
}

func TestRelayThatAnswersOnlyProbesIsLeftForOneThatWorks(t *testing.T) {
	w := newWorld(newBench(t, probing, twoRelays), []byte{1, 8, 9})
	for i := range maxStrikes {
		want(t, "unanswered miss", w.sendTo(fmt.Sprintf("10.9.0.%d", i)).data().targets(), "8:4341")
		w.run(2 * time.Second)
	}
	want(t, "next miss", w.missAndWait(), "9:4341")
}
