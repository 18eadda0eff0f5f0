package simulation_test

import (
	"os"
	"testing"
	"testing/cryptotest"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
)

const (
	flowCount = 12
	warmUp    = 4 * time.Second
	// longIdle is longer than a router goes on probing the locators of an unused mapping.
	longIdle = 65 * time.Second
	// latestStart is how long after the last change the idle and the new flows may begin.
	latestStart = 5 * time.Second
	steadySpan  = 10 * time.Second
	// longSteadySpan lets every registration and everything learned from a Map-Notify run out, unless it is renewed.
	longSteadySpan = 200 * time.Second
)

// outcome is the result of one seed.
type outcome struct {
	faults []string
	// healing has the longest time that a flow of each class took.
	healing map[class]time.Duration
	trace   string
}

// simulate runs one seed. It replaces the source of the handlers' nonces, so its test cannot be parallel.
func simulate(t *testing.T, seed uint64, s sabotage, tracing bool) outcome {
	cryptotest.SetGlobalRandom(t, seed)
	w := &world{t: t, plan: newDice(seed, 1), sabotage: s, folder: newFolder(t)}
	defer os.RemoveAll(w.folder)
	w.epoch = time.Now().Truncate(time.Hour)
	w.luck = newDice(seed, 2)
	w.tracing = tracing
	w.build()
	w.addFlows(flowCount)
	w.begin()
	network := w.makeChanges()
	healing := w.heal(network)
	for _, p := range w.providers {
		p.stop(true)
	}
	return outcome{faults: w.faults, healing: healing, trace: w.trace()}
}

// newFolder prefers a file system in memory, where the databases' syncs cost nothing.
func newFolder(t *testing.T) string {
	folder, err := os.MkdirTemp("/dev/shm", "lispms-simulation")
	if err != nil {
		folder, err = os.MkdirTemp("", "lispms-simulation")
	}
	check.NoError(t, err)
	return folder
}

// begin starts everything, some servers long after their routers, and lets the caches fill.
func (w *world) begin() {
	for _, p := range w.providers {
		if w.plan.percent(8) {
			p.startAfter(warmUp + w.outage())
		} else {
			p.startAfter(0)
		}
	}
	for _, r := range w.routers {
		w.after(w.plan.between(0, time.Second), r.start)
	}
	for _, f := range w.flows {
		if f.habit != fresh {
			w.startFlow(f, w.plan.between(0, 2*time.Second))
		}
	}
	w.runFor(warmUp)
	for _, f := range w.flows {
		f.sending = f.habit == running
	}
	w.runFor(w.plan.between(time.Second, 2*time.Second))
	if w.plan.percent(20) {
		w.runFor(w.plan.between(longIdle-15*time.Second, longIdle+5*time.Second))
	}
}

// makeChanges returns after the last change, with the network calm again.
func (w *world) makeChanges() (network class) {
	network = calm
	if w.plan.percent(50) {
		network = disturbed
		w.disturbance = disturbance{loss: w.plan.IntN(30), delay: w.plan.IntN(60), duplication: w.plan.IntN(40)}
		w.tracef("CHANGE the network is disturbed: %+v", w.disturbance)
	}
	w.makeRandomChanges(1 + w.plan.IntN(10))
	w.runUntilLastChange()
	if network == disturbed {
		w.change(w.plan.between(0, 2*time.Second), func() { w.disturbance = disturbance{} }, "the network is calm")
		w.runUntilLastChange()
	}
	return network
}

// runUntilLastChange allows for changes that schedule further steps.
func (w *world) runUntilLastChange() {
	for done := false; !done; {
		w.runUntil(max(w.now, w.lastChange))
		done = w.now >= w.lastChange
	}
}

// heal starts the remaining flows, waits out the bounds and a steady state, and checks what happened.
func (w *world) heal(network class) map[class]time.Duration {
	var longest time.Duration
	classes := map[*flow]class{}
	for _, f := range w.flows {
		if !f.sending {
			w.startFlow(f, w.plan.between(0, latestStart))
		}
	}
	// A Map-Register of a process that has ended may still be under way.
	w.runFor(mostDisturbedDelay)
	for _, f := range w.flows {
		classes[f] = w.classOf(f, network)
		longest = max(longest, bounds[classes[f]])
	}
	w.runUntil(w.lastChange + latestStart + longest + directWithin)

	span := steadySpan
	if w.plan.percent(4) {
		span = longSteadySpan
	}
	w.tracef("the steady state begins")
	w.controlCounts = map[controlKey]int{}
	w.runFor(span)
	for _, f := range w.flows {
		f.sending = false
	}
	w.runFor(time.Second)

	healing := map[class]time.Duration{}
	for _, f := range w.flows {
		c := classes[f]
		healing[c] = max(healing[c], w.checkFlow(f, bounds[c]))
	}
	w.checkControlTraffic(span + time.Second)
	return healing
}
