package usage

import (
	"context"
	"maps"
	"slices"
	"strings"
)

// linesPerPass is how many lines are added up at once. It bounds a report's memory.
const linesPerPass = 1024

// Period is the time that one line covers.
type Period string

// The periods. Days and months are in UTC.
const (
	Daily   Period = "day"
	Monthly Period = "month"
	// Whole is all of a query's days.
	Whole Period = "all"
)

// of names the period that has a day: "2030-01-31", "2030-01" or "".
func (p Period) of(day string) string {
	switch p {
	case Daily:
		return day
	case Monthly:
		return day[:len("2030-01")]
	}
	return ""
}

// Line is what a subscriber or a customer used in a period. The customer "" has what was no customer's.
type Line struct {
	Period, Name string
	Counts
}

// Position returns where Lines must start to give this line first.
func (l Line) Position() string { return l.Period + l.Name }

// Lines visits a query's lines in the order of period and name, from a position on, until visit returns false.
// No transaction is open while visit runs.
func (r *Recorder) Lines(ctx context.Context, q Query, from string, visit func(Line) bool) error {
	days, err := r.days(q)
	if err != nil {
		return err
	}
	for _, days := range splitDays(days, q.Period) {
		period := q.Period.of(days[0])
		name, resumesHere := strings.CutPrefix(from, period)
		if !resumesHere && period < from {
			continue
		}
		if !resumesHere {
			name = ""
		}
		more, err := r.linesOfPeriod(ctx, q, days, name, visit)
		if err != nil || !more {
			return err
		}
	}
	return nil
}

// splitDays returns the days of each period.
func splitDays(days []string, p Period) (periods [][]string) {
	for i, day := range days {
		if i == 0 || p.of(day) != p.of(days[i-1]) {
			periods = append(periods, nil)
		}
		last := len(periods) - 1
		periods[last] = append(periods[last], day)
	}
	return periods
}

func (r *Recorder) linesOfPeriod(
	ctx context.Context, q Query, days []string, from string, visit func(Line) bool,
) (more bool, err error) {
	period := q.Period.of(days[0])
	if q.ByCustomer && q.Customer == "" && from == "" {
		unowned, err := r.unowned(ctx, q, days)
		if err != nil {
			return false, err
		}
		if unowned != (Counts{}) && !visit(Line{period, "", unowned}) {
			return false, nil
		}
	}
	for ctx.Err() == nil {
		sums, end, err := r.addUp(q, days, from)
		if err != nil {
			return false, err
		}
		for _, name := range slices.Sorted(maps.Keys(sums)) {
			if !visit(Line{period, name, *sums[name]}) {
				return false, nil
			}
		}
		if end == "" {
			return true, nil
		}
		from = end
	}
	return false, ctx.Err()
}

// addUp sums the days for the first names from one on. end is the first name that it left out, or "".
func (r *Recorder) addUp(q Query, days []string, from string) (sums map[string]*Counts, end string, err error) {
	sums = map[string]*Counts{}
	for _, day := range days {
		added := 0
		err = r.scanDay(q, day, from, func(name []byte, c Counts) bool {
			if end != "" && string(name) >= end {
				return false
			}
			sum := sums[string(name)]
			if sum == nil && added == linesPerPass {
				end = string(name)
				return false
			}
			if sum == nil {
				sum = &Counts{}
				sums[string(name)] = sum
				added++
			}
			*sum = sum.Add(c)
			return true
		})
		if err != nil {
			return nil, "", err
		}
		if len(sums) > linesPerPass {
			end = slices.Sorted(maps.Keys(sums))[linesPerPass]
		}
		// Earlier days may have reached names that this one did not.
		maps.DeleteFunc(sums, func(name string, _ *Counts) bool { return end != "" && name >= end })
	}
	return sums, end, nil
}

// unowned returns what no customer's rows account for.
func (r *Recorder) unowned(ctx context.Context, q Query, days []string) (sum Counts, err error) {
	everything := q
	everything.ByCustomer = false
	for _, day := range days {
		// In this order, a flush between the two reads cannot make a customer's usage look like nobody's.
		all, err := r.dayTotal(everything, day)
		if err != nil {
			return sum, err
		}
		owned, err := r.dayTotal(q, day)
		if err != nil {
			return sum, err
		}
		if ctx.Err() != nil {
			return sum, ctx.Err()
		}
		sum = sum.Add(all.minus(owned))
	}
	return sum, nil
}
