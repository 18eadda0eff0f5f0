package heap

import (
	"runtime"
	"testing"
	"time"
)

const mib = 1 << 20

func TestMemoryIsGivenBackOnlyOnceABurstIsOver(t *testing.T) {
	var trim trimmer
	start := time.Unix(1_800_000_000, 0)
	for _, step := range []struct {
		name                  string
		after                 time.Duration
		allocated, live, held uint64
		due                   bool
	}{
		{name: "start", allocated: 5, live: 4, held: 20},
		{name: "small and quiet", after: time.Second, allocated: 5, live: 4, held: 20},
		{name: "burst", after: 2 * time.Second, allocated: 900, live: 130, held: 300},
		{name: "quiet", after: 3 * time.Second, allocated: 901, live: 130, held: 300, due: true},
		{name: "second burst", after: 4 * time.Second, allocated: 1500, live: 130, held: 300},
		{name: "too soon", after: 5 * time.Second, allocated: 1500, live: 130, held: 300},
		{name: "late enough", after: 3 * time.Minute, allocated: 1500, live: 130, held: 300, due: true},
		{name: "little to gain", after: time.Hour, allocated: 1500, live: 130, held: 150},
	} {
		s := sample{allocated: step.allocated * mib, live: step.live * mib, held: step.held * mib}
		due := trim.isDue(s, start.Add(step.after))
		if due != step.due {
			t.Errorf("%s: due is %v, want %v", step.name, due, step.due)
		}
	}
}

func TestSampleSeesAnAllocation(t *testing.T) {
	block := make([]byte, 8*mib)
	runtime.GC()
	s := read()
	runtime.KeepAlive(block)
	if min(s.allocated, s.live, s.held) < 8*mib {
		t.Errorf("with 8 MiB in use, the sample is %+v", s)
	}
}

func TestOnlyABurstOnASmallHeapMayLeaveMoreGarbage(t *testing.T) {
	for _, c := range []struct {
		allocatedMiB, liveMiB uint64
		want                  int
	}{
		{1, 10, 100},
		{100, 0, 400},
		{100, 10, 400},
		{100, 96, 200},
		{100, 1000, 100},
	} {
		got := garbagePercent(sample{allocated: 1 << 30}, sample{allocated: 1<<30 + c.allocatedMiB<<20, live: c.liveMiB << 20})
		if got != c.want {
			t.Errorf("%d MiB allocated beside %d live: %d%%, want %d", c.allocatedMiB, c.liveMiB, got, c.want)
		}
	}
}
