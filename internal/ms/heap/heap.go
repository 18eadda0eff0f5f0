// Package heap gives memory back to the system after a burst of changes.
//
// Each change of the mapping table copies a page and its path in the radix tree, so loading
// many prefixes leaves up to as much garbage as there is table. Answering allocates nothing,
// and so would start no collection, and the runtime keeps what it collects for the next burst.
package heap

import (
	"context"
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
	for {
		select {
		case <-ctx.Done():
			return
		case now := <-ticker.C:
			if t.isDue(read(), now) {
				repack()
				debug.FreeOSMemory()
			}
		}
	}
}
