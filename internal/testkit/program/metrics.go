package program

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
)

// Metrics returns every series of /metrics, by its name with labels.
func (d *Daemon) Metrics() map[string]int {
	d.T.Helper()
	_, body, err := d.Get("/metrics")
	check.NoError(d.T, err)
	values := map[string]int{}
	for line := range strings.Lines(body) {
		space := strings.LastIndexByte(line, ' ')
		if strings.HasPrefix(line, "lispms_") && space > 0 {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[space:]), 64)
			check.NoError(d.T, err)
			values[line[:space]] = int(value)
		}
	}
	return values
}

// Metric returns the value of one series, or 0 if it is missing.
func (d *Daemon) Metric(series string) int {
	d.T.Helper()
	return d.Metrics()[series]
}

// DropSeries names the server's counter for one reason to drop.
func DropSeries(plane, reason string) string {
	return fmt.Sprintf("lispms_drops_total{plane=%q,reason=%q}", plane, reason)
}

// DropsIn returns the drop counters that are not zero.
func DropsIn(metrics map[string]int) map[string]int {
	drops := map[string]int{}
	for series, value := range metrics {
		if value > 0 && strings.Contains(series, "_drops_total") {
			drops[series] = value
		}
	}
	return drops
}

// WaitMetric waits for a series to reach want, and fails if it goes beyond.
func (d *Daemon) WaitMetric(series string, want int) {
	d.T.Helper()
	deadline := time.Now().Add(check.Patience)
	for {
		metrics := d.Metrics()
		if metrics[series] == want {
			return
		}
		if metrics[series] > want && strings.Contains(series, "_total") || time.Now().After(deadline) {
			d.T.Fatalf("%s is %d, want %d; drops: %v", series, metrics[series], want, DropsIn(metrics))
		}
		time.Sleep(5 * time.Millisecond)
	}
}

// Drops checks that send makes the server count exactly one drop, for reason.
func (d *Daemon) Drops(plane, reason string, send func()) {
	d.T.Helper()
	series := DropSeries(plane, reason)
	before := d.Metric(series)
	send()
	d.WaitMetric(series, before+1)
}
