package usage

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/mapdb"
)

func (r *Recorder) store(t testing.TB, origin string, rows ...Row) {
	must(t, r.db.Update(evening, func(tx *mapdb.Tx) error {
		for _, row := range rows {
			Mirror(tx, origin, row)
		}
		return nil
	}))
}

// The rows are sparse and have more names than one pass takes, so the days end their passes at different names.
func TestLinesAgreeWithAPlainSum(t *testing.T) {
	r := newRecorder(t)
	random := rand.New(rand.NewPCG(1, 2))
	var used []Row
	for _, node := range []string{"n1", "n2"} {
		var stored []Row
		for _, day := range []string{"2030-01-30", "2030-01-31", "2030-02-01"} {
			for _, i := range random.Perm(3 * linesPerPass)[:1+random.IntN(2*linesPerPass)] {
				row := Row{Day: day, Subscriber: fmt.Sprint("s", i), Counts: Counts{Bytes: 1 + random.Uint64N(1000)}}
				stored = append(stored, row)
				row.Customer = []string{"", "c", fmt.Sprint("c", i)}[random.IntN(3)]
				stored = append(stored, row)
				used = append(used, row)
			}
		}
		r.store(t, node, stored...)
	}
	for _, q := range []Query{
		{Period: Daily}, {Period: Monthly}, {Period: Whole, Customer: "c"}, {Period: Monthly, ByCustomer: true},
		{Period: Daily, ByCustomer: true, Customer: "c"}, {Period: Whole, ByCustomer: true, Subscriber: used[0].Subscriber},
	} {
		q.From, q.To = "2030-01-01", "2030-02-28"
		want, total := map[string]uint64{}, uint64(0)
		for _, row := range used {
			name := map[bool]string{false: row.Subscriber, true: row.Customer}[q.ByCustomer]
			if (q.Customer == "" || q.Customer == row.Customer) && (q.Subscriber == "" || q.Subscriber == row.Subscriber) {
				want[q.Period.of(row.Day)+name] += row.Bytes
				total += row.Bytes
			}
		}
		positions := slices.Sorted(maps.Keys(want))
		for _, skipped := range []int{0, len(positions) / 2, len(positions) - 1} {
			var got []string
			must(t, r.Lines(t.Context(), q, positions[skipped], func(line Line) bool {
				got = append(got, line.Position())
				if line.Bytes != want[line.Position()] {
					t.Fatalf("%+v: %+v, want %d bytes", q, line, want[line.Position()])
				}
				return true
			}))
			if !slices.Equal(got, positions[skipped:]) {
				t.Errorf("%+v from line %d: %d lines of %d", q, skipped, len(got), len(positions))
			}
		}
		summary, err := r.Summarise(t.Context(), q, 1)
		if must(t, err); summary.Total.Bytes != total {
			t.Errorf("%+v: the total is %d, want %d", q, summary.Total.Bytes, total)
		}
		if most := slices.Max(slices.Collect(maps.Values(want))); q.Period == Whole && summary.Top[0].Bytes != most {
			t.Errorf("%+v: the top is %+v, want %d bytes", q, summary.Top, most)
		}
	}
}

func TestReportOfPastDaysWritesNothingAndHoldsNoLock(t *testing.T) {
	r := newRecorder(t)
	r.store(t, "other", Row{Day: "2029-12-31", Subscriber: "a", Counts: Counts{Packets: 1}})
	r.count("a", 1)
	q := Query{From: "2029-12-01", To: "2029-12-31", Period: Monthly}
	must(t, r.FlushFor(q, evening))
	if r.Flushes() != 0 {
		t.Error("the report flushed today's counts")
	}
	must(t, r.Lines(t.Context(), q, "", func(Line) bool { return r.Flush(evening) == nil }))
	if r.Flushes() != 1 {
		t.Error("no flush got through during the report")
	}
}

// BenchmarkMonth reports on 31 days of 100,000 subscribers, which 10,000 customers own, while another goroutine writes.
func BenchmarkMonth(b *testing.B) {
	r := newRecorder(b)
	for day := 1; day <= 31; day++ {
		var rows []Row
		for i := range 100_000 {
			row := Row{Day: fmt.Sprintf("2030-01-%02d", day), Subscriber: fmt.Sprintf("s%06d", i), Counts: Counts{Bytes: uint64(1 + i)}}
			rows = append(rows, row)
			row.Customer = fmt.Sprintf("c%05d", i/10)
			rows = append(rows, row)
		}
		r.store(b, "n", rows...)
	}
	for name, q := range map[string]Query{"subscribers": {}, "customers": {ByCustomer: true}, "one-customer": {Customer: "c05000"}} {
		q.From, q.To, q.Period = "2030-01-01", "2030-01-31", Monthly
		b.Run(name, func(b *testing.B) {
			runtime.GC()
			stop := r.keepWriting(b)
			var peak uint64
			for b.Loop() {
				lines := 0
				must(b, r.Lines(b.Context(), q, "", func(Line) bool {
					lines++
					if lines%(8*linesPerPass) == 0 {
						var m runtime.MemStats
						runtime.ReadMemStats(&m)
						peak = max(peak, m.HeapAlloc)
					}
					return true
				}))
			}
			b.ReportMetric(float64(peak)/1e6, "heap-MB")
			b.ReportMetric(stop().Seconds()*1000, "slowest-write-ms")
		})
	}
}

// keepWriting flushes a count every 10 ms. stop returns how long the slowest flush took.
func (r *Recorder) keepWriting(b *testing.B) (stop func() time.Duration) {
	result := make(chan time.Duration)
	go func() {
		var slowest time.Duration
		for {
			select {
			case result <- slowest:
				return
			case <-time.After(10 * time.Millisecond):
			}
			start := time.Now()
			r.count("a", 1)
			if err := r.Flush(evening); err != nil {
				b.Error(err)
			}
			slowest = max(slowest, time.Since(start))
		}
	}()
	return func() time.Duration { return <-result }
}
