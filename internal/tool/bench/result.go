package bench

import (
	"math"
	"math/bits"
	"time"
)

// Result holds the figures of a run. Once it has ended by itself, each message
// that was sent is answered, wrong or lost.
type Result struct {
	Kind    Kind    `json:"kind"`
	Seconds float64 `json:"seconds"`
	Sent    uint64  `json:"sent"`
	// Answered counts messages whose answers all came and were right.
	Answered uint64 `json:"answered"`
	Wrong    uint64 `json:"wrong"`
	Lost     uint64 `json:"lost"`
	// Stray counts datagrams that came late, twice or unasked.
	Stray       uint64  `json:"stray"`
	PerSecond   float64 `json:"per_second"`
	LossPercent float64 `json:"loss_percent"`
	// Prefixes counts the records that were acknowledged.
	Prefixes          uint64  `json:"prefixes,omitempty"`
	PrefixesPerSecond float64 `json:"prefixes_per_second,omitempty"`
	// The percentiles are those of answered messages, in microseconds.
	P50        float64 `json:"p50_us"`
	P99        float64 `json:"p99_us"`
	P999       float64 `json:"p999_us"`
	FirstWrong string  `json:"first_wrong,omitempty"`
}

// precisionBits makes a bucket at most 1/64 as wide as its values.
const precisionBits = 7

// histogram counts durations by their magnitude and their leading bits.
type histogram struct {
	buckets [64 << precisionBits]uint64
	total   uint64
}

func (h *histogram) add(d time.Duration) {
	shift := max(bits.Len64(uint64(d))-precisionBits, 0)
	h.buckets[shift<<precisionBits|int(d>>shift)]++
	h.total++
}

// micros returns the upper end of the bucket that holds a quantile.
func (h *histogram) micros(quantile float64) float64 {
	rank := uint64(math.Ceil(quantile * float64(h.total)))
	seen := uint64(0)
	for i, count := range &h.buckets {
		seen += count
		if count > 0 && seen >= rank {
			shift := i >> precisionBits
			leadingBits := int64(i) % (1 << precisionBits)
			nanoseconds := (leadingBits+1)<<shift - 1
			return float64(nanoseconds) / 1000
		}
	}
	return 0
}
