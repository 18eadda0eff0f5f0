// Package simulation_test runs the real handlers of routers and servers on a simulated clock and network.
// A seed decides the topology, the changes and the network's luck. The invariant is that a bounded time
// after the last change, every flow is delivered, once and directly, to the right location.
//
//	scenario --> world (locations, routers, providers) --> changes --> invariants
//	                 flows --> router <--> network <--> provider          trace
package simulation_test

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/lisp"
)

var (
	firstSeed   = flag.Uint64("seed", 1, "the first seed")
	seedCount   = flag.Uint64("seeds", 60, "how many seeds to run")
	traceProbes = flag.Bool("probes", false, "show probes in traces")
)

func TestEveryFlowHeals(t *testing.T) {
	healing := map[class][]time.Duration{}
	traced := false
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		result := simulate(t, seed, sabotage{}, false)
		for c, took := range result.healing {
			healing[c] = append(healing[c], took)
		}
		if len(result.faults) == 0 {
			continue
		}
		t.Errorf("-seed %d -seeds 1:\n%s", seed, strings.Join(result.faults, "\n"))
		if !traced {
			traced = true
			t.Logf("the trace of seed %d:\n%s", seed, simulate(t, seed, sabotage{}, true).trace)
		}
	}
	for _, c := range []class{calm, disturbed, heldDown, orphaned} {
		t.Logf("%s, bound %v: %s", c, bounds[c], distribution(healing[c]))
	}
}

func distribution(times []time.Duration) string {
	slices.Sort(times)
	text := fmt.Sprintf("%d seeds", len(times))
	for _, percent := range []int{50, 90, 99, 100} {
		if len(times) > 0 {
			text += fmt.Sprintf(", %d%% within %.1f s", percent, times[(len(times)-1)*percent/100].Seconds())
		}
	}
	return text
}

func TestSeedReplaysTheSameWay(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+max(*seedCount/20, 1); seed++ {
		first := strings.Split(simulate(t, seed, sabotage{}, true).trace, "\n")
		second := strings.Split(simulate(t, seed, sabotage{}, true).trace, "\n")
		for i := range min(len(first), len(second)) {
			if first[i] != second[i] {
				t.Errorf("two runs of seed %d part:\n%s\n%s", seed, first[i], second[i])
				break
			}
		}
	}
}

// dropping loses every control message of a kind that a router or a server sends.
func dropping[Sender node](kind messageKind) sabotage {
	return sabotage{drops: func(w *world, d *lisp.Datagram) bool {
		_, bySender := w.nodes[d.Remote.Addr()].(Sender)
		return bySender && d.Plane == lisp.ControlPlane && kindOf(d.Payload) == kind
	}}
}

func TestSimulationNoticesAMissingMechanism(t *testing.T) {
	const mostSeeds = 200
	for _, c := range []struct {
		name     string
		sabotage sabotage
		fault    string
	}{
		{"no SMRs", dropping[*router](solicitation), "is not direct"},
		{"no Map-Notifies", dropping[*provider](mapNotify), "WHERE THE HOST IS NOT"},
		{"no probes by routers", sabotage{configure: func(c *xtr.Config) { c.ProbeInterval = 0 }}, "loses a packet"},
		{"no probe replies", dropping[*router](probeReply), "budget"},
		{"packets are copied", sabotage{drops: copyPackets}, "delivered twice"},
	} {
		t.Run(c.name, func(t *testing.T) {
			for seed := range uint64(mostSeeds) {
				faults := strings.Join(simulate(t, seed+1, c.sabotage, false).faults, "\n")
				if strings.Contains(faults, c.fault) {
					t.Logf("seed %d notices", seed+1)
					return
				}
			}
			t.Errorf("none of %d seeds has a fault with %q", mostSeeds, c.fault)
		})
	}
}

func copyPackets(w *world, d *lisp.Datagram) bool {
	if d.Plane == lisp.DataPlane {
		copied := *d
		copied.Payload = slices.Clone(d.Payload)
		w.carry(copied)
	}
	return false
}
