package xtr

import (
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

// settledBench has registered so long ago that no message is under way.
func settledBench(t *testing.T, edits ...func(*Config)) *world {
	w := newWorld(newBench(t, append(edits, registering)...), []byte{1})
	w.run(10 * time.Second)
	w.sent = nil
	return w
}

func emptyDatabase(c *Config) { c.Database = nil }

func TestFirstRegistrationIsRepeatedOnce(t *testing.T) {
	w := newWorld(newBench(t, registering), []byte{1})
	w.run(50 * time.Second)
	want(t, "Map-Registers", len(w.sent.registers()), 2)
}

func TestChangeIsRepeatedOnlyIfAnOlderMapRegisterMayArriveAfterIt(t *testing.T) {
	w := settledBench(t)
	w.reload(versioned(8))
	w.run(10 * time.Second)
	want(t, "for a lone change", len(w.sent.registers()), 1)

	w.reload(versioned(9))
	w.run(time.Second)
	w.reload(emptyDatabase)
	w.run(TickInterval)
	w.sent = nil
	w.run(10 * time.Second)
	want(t, "after the second of two", len(w.sent.registers()), 1)
	want(t, "its TTL", w.lastRegister().Records[0].TTL, 0)
}

func TestWithdrawalIsNotRepeatedOnceThePrefixIsBack(t *testing.T) {
	w := newWorld(newBench(t, registering), []byte{1})
	w.run(TickInterval)
	w.reload(emptyDatabase)
	w.run(TickInterval)
	w.reload(versioned(8))
	w.sent = nil
	w.run(10 * time.Second)
	for _, m := range w.sent.registers() {
		want(t, "TTL", m.Records[0].TTL, 10)
	}
}

func TestWithdrawalWaitsForAServerThatIsDown(t *testing.T) {
	w := settledBench(t)
	w.reload(emptyDatabase)
	w.wait(5 * time.Minute)
	w.run(silentInterval)
	want(t, "withdrawals", len(w.sent.registers()), 1)
}

func TestReturnRightAfterADepartureIsCheckedByRegistering(t *testing.T) {
	for gap, registers := range map[time.Duration]int{time.Second: 1, 5 * time.Second: 0} {
		w := settledBench(t)
		w.tell(secret, mapping(ourHost, 0, 4))
		w.run(gap)
		w.tell(secret, lisp.Record{EID: eid(ourHost)})
		w.run(10 * time.Second)
		want(t, "Map-Registers after a gap of "+gap.String(), len(w.sent.registers()), registers)
	}
}

func TestOnlyAFreshAnswerThatNamesUsEndsAnAbsence(t *testing.T) {
	for name, respond := range map[string]func(*world, datagrams){
		"it names another router": func(w *world, asked datagrams) {
			w.answer(asked, mapping(ourPrefix, 0, 2), mapping(ourHost, 0, 4))
		},
		"the host has left again since": func(w *world, asked datagrams) {
			w.wait(TickInterval)
			w.tell(secret, mapping(ourHost, 0, 5))
			w.answer(asked, mapping(ourPrefix, 0, 2))
		},
	} {
		w := settledBench(t)
		w.tell(secret, mapping(ourHost, 0, 4))
		w.wait(time.Second)
		respond(w, w.arriveFrom(3, plainHeader, 60).to(at(1, lisp.ControlPort)))
		delivered, _ := w.arrive(plainHeader)
		want(t, name, delivered, false)
	}
}

func TestRouterThatOnlyReceivesChecksItsUplinksWhenItSolicits(t *testing.T) {
	w := settledBench(t, twoUplinks, probing)
	w.tell(secret, mapping(ourHost, 0, 4))
	w.cut = append(w.cut, rloc(2))
	w.respond(w.arriveFrom(3, plainHeader, 60))
	w.run(2 * time.Second)
	want(t, "reachable", w.reachable(), "192.0.2.12")
}

func TestRouterWithNothingLeftToRegisterStillSolicits(t *testing.T) {
	w := settledBench(t)
	for range 2 {
		w.reload(emptyDatabase)
		w.run(5 * time.Second)
	}
	want(t, "SMRs", w.arriveFrom(3, plainHeader, 60).targets(), "3:4342")
}
