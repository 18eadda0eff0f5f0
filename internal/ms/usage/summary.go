package usage

import (
	"context"
	"slices"
	"sort"
)

// Summary is the totals of a query.
type Summary struct {
	Total Counts
	// Periods has the total of each period with any usage, in lines without a name.
	Periods []Line
	// Top has those that used the most bytes over all the days, the largest first.
	Top []Line
}

// Summarise returns a query's totals and its top users.
func (r *Recorder) Summarise(ctx context.Context, q Query, top int) (s Summary, err error) {
	s.Periods, err = r.periodTotals(ctx, q)
	for _, period := range s.Periods {
		s.Total = s.Total.Add(period.Counts)
	}
	if err != nil || top == 0 {
		return s, err
	}
	q.Period = Whole
	err = r.Lines(ctx, q, "", func(line Line) bool {
		rank := sort.Search(len(s.Top), func(i int) bool { return s.Top[i].Bytes < line.Bytes })
		s.Top = slices.Insert(s.Top, rank, line)
		s.Top = s.Top[:min(len(s.Top), top)]
		return true
	})
	return s, err
}

func (r *Recorder) periodTotals(ctx context.Context, q Query) (totals []Line, err error) {
	q.ByCustomer = false
	days, err := r.days(q)
	if err != nil {
		return nil, err
	}
	for _, days := range splitDays(days, q.Period) {
		line := Line{Period: q.Period.of(days[0])}
		for _, day := range days {
			total, err := r.dayTotal(q, day)
			if err != nil {
				return nil, err
			}
			if ctx.Err() != nil {
				return nil, ctx.Err()
			}
			line.Counts = line.Add(total)
		}
		if line.Counts != (Counts{}) {
			totals = append(totals, line)
		}
	}
	return totals, nil
}
