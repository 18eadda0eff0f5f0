package bench

import (
	"testing"
	"time"
)

func TestPercentilesAreWithinABucketAboveTheTruth(t *testing.T) {
	var h histogram
	for i := range 100_000 {
		h.add(time.Duration(i+1) * time.Microsecond)
	}
	for quantile, want := range map[float64]float64{0.5: 50_000, 0.99: 99_000, 0.999: 99_900} {
		if got := h.micros(quantile); got < want || got > want*65/64 {
			t.Errorf("quantile %v: got %v, want %v", quantile, got, want)
		}
	}
}
