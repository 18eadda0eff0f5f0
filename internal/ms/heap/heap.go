// Package heap lets the heap grow during a burst of changes, and gives memory back to the system after it.
//
// Each change of the mapping table copies a page and its path in the radix tree, so loading
// many prefixes leaves up to as much garbage as there is table. Answering allocates nothing,
// and so would start no collection, and the runtime keeps what it collects for the next burst.
package heap

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	sampleInterval = 500 * time.Millisecond
	// trimInterval is that of the collections that the runtime makes anyway, each of which a trim replaces.
	trimInterval = 2 * time.Minute
	// minSurplus is the least that is worth a collection.
	minSurplus = 32 << 20

	// usualPercent is the runtime's default for how much garbage may gather, as a share of what is live.
	usualPercent = 100
	// A burst allocates at least minBurst between two samples. It may leave
	// burstRoom of garbage, as long as that is at most maxPercent.
	minBurst   = 32 << 20
	burstRoom  = 192 << 20
	maxPercent = 400
)

// sample is the state of the heap, in bytes.
type sample struct {
	// allocated counts from the start of the program.
	allocated uint64
	// live is what the latest collection found in use, and held what the system has not been given back.
	live, held uint64
}

func read() sample {
	values := []metrics.Sample{
		{Name: "/gc/heap/allocs:bytes"},
		{Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
	}
	metrics.Read(values)
	return sample{
		allocated: values[0].Value.Uint64(),
		live:      values[1].Value.Uint64(),
		held:      values[2].Value.Uint64() + values[3].Value.Uint64(),
	}
}

// garbagePercent returns the collector's setting after two samples. Each collection reads the
// whole table, so during a burst fewer of them save a tenth of the processor's time.
func garbagePercent(previous, s sample) int {
	if s.allocated-previous.allocated < minBurst {
		return usualPercent
	}
	percent := 100 * burstRoom / max(s.live, 1)
	return int(min(max(percent, usualPercent), maxPercent))
}

// pacer changes the collector's setting, unless the operator has chosen one.
type pacer struct{ percent int }

func (p *pacer) set(percent int) {
	if percent != p.percent && os.Getenv("GOGC") == "" {
		debug.SetGCPercent(percent)
		p.percent = percent
	}
}

type trimmer struct {
	previous sample
	trimmed  time.Time
}

// isDue takes each sample in turn, and reports whether to trim now.
func (t *trimmer) isDue(s sample, now time.Time) bool {
	quiet := s.allocated-t.previous.allocated < s.live/40
	t.previous = s
	if !quiet || s.held < s.live+max(s.live/4, minSurplus) || now.Sub(t.trimmed) < trimInterval {
		return false
	}
	t.trimmed = now
	return true
}

// Trim watches the heap until the context ends. It calls repack before each trim, to
// gather what lies scattered among the garbage: only whole pages can be given back.
func Trim(ctx context.Context, repack func()) {
	ticker := time.NewTicker(sampleInterval)
	defer ticker.Stop()
	var t trimmer
	p := pacer{percent: usualPercent}
	defer p.set(usualPercent)
	for {
		select {
		case <-ctx.Done():
			return
		case now := <-ticker.C:
			s := read()
			p.set(garbagePercent(t.previous, s))
			if t.isDue(s, now) {
				repack()
				debug.FreeOSMemory()
			}
		}
	}
}
