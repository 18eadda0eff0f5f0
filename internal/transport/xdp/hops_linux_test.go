package xdp

import (
	"net/netip"
	"testing"
	"time"
)

func TestHopIsRecheckedThroughTheSocketsAndGivenUpWhenStale(t *testing.T) {
	const small, large = 100, 1400
	f := flow{from: netip.MustParseAddr("192.0.2.1"), to: netip.MustParseAddr("192.0.2.2")}
	for name, c := range map[string]struct {
		age     time.Duration
		size    int
		changed bool
		// used is for two packets in a row.
		used      [2]bool
		questions int
	}{
		"fresh":               {recheckAfter, small, false, [2]bool{true, true}, 0},
		"due":                 {recheckAfter + 1, small, false, [2]bool{false, true}, 1},
		"due for a large one": {recheckLargeAfter + 1, large, false, [2]bool{false, true}, 1},
		"long overdue":        {time.Minute, small, false, [2]bool{}, 1},
		"after a change":      {0, small, true, [2]bool{}, 1},
		"too big":             {0, 1501, false, [2]bool{}, 0},
	} {
		table := newHopTable(time.Now())
		table.put(&hop{flow: f, ifindex: 2, mtu: 1500})
		if c.changed {
			table.generation.Add(1)
		}
		hops := table.at(table.start.Add(c.age))
		used := [2]bool{hops.find(f, c.size) != nil, hops.find(f, c.size) != nil}
		if used != c.used || len(table.questions) != c.questions {
			t.Errorf("%s: used %v, with %d questions", name, used, len(table.questions))
		}
	}
}

func TestUnknownFlowsNeitherBlockNorAllocate(t *testing.T) {
	table := newHopTable(time.Now())
	hops := table.at(table.start)
	f := flow{to: netip.MustParseAddr("10.0.0.1")}
	allocations := testing.AllocsPerRun(2*cap(table.questions), func() {
		f.to = f.to.Next()
		hops.find(f, 100)
	})
	if allocations != 0 || len(table.questions) != cap(table.questions) {
		t.Errorf("%v allocations, %d questions", allocations, len(table.questions))
	}
}
