package api

import (
	"cmp"
	"context"
	"time"

	"github.com/lispms/lispms/internal/ms/usage"
)

const (
	defaultUsageDays   = 30
	defaultUsageMonths = 12
)

// UsageFilter is the parameters of all forms of the usage.
type UsageFilter struct {
	Subscriber string `query:"subscriber" maxLength:"64"`
	Customer   string `query:"customer" maxLength:"64" doc:"Only what was counted while it owned the subscriber."`
	Month      string `query:"month" maxLength:"16" doc:"In place of from and to: a month such as 2030-01, this or last."`
	From       string `query:"from" format:"date" doc:"The first day. By default 30 days before the last; by month, 12 months."`
	To         string `query:"to" format:"date" doc:"The last day. By default today, in UTC."`
	ThisNode   bool   `query:"this_node" doc:"In a cluster, leave out what the other nodes relayed."`
}

// ReportFilter adds how the usage is summed.
type ReportFilter struct {
	UsageFilter
	By     string `query:"by" enum:"subscriber,customer" default:"subscriber"`
	Period string `query:"period" enum:"day,month,all" default:"month" doc:"The time that one line covers."`
}

func (in UsageFilter) daily() ReportFilter {
	return ReportFilter{UsageFilter: in, Period: string(usage.Daily)}
}

func firstOfMonth(t time.Time) time.Time { return t.AddDate(0, 0, 1-t.Day()) }

func daysOfMonth(month string, now time.Time) (from, to string, err error) {
	first := firstOfMonth(now.UTC())
	switch month {
	case "this":
	case "last":
		first = first.AddDate(0, -1, 0)
	default:
		first, err = time.Parse("2006-01", month)
		if err != nil {
			return "", "", invalid("query.month", "expected a month such as 2030-01, or this or last")
		}
	}
	return usage.Day(first), usage.Day(first.AddDate(0, 1, -1)), nil
}

// days returns the first and the last day, with the defaults filled in.
func (in ReportFilter) days(now time.Time) (from, to string, err error) {
	if in.Month != "" && in.From+in.To != "" {
		return "", "", invalid("query.month", "expected either a month, or from and to")
	}
	if in.Month != "" {
		return daysOfMonth(in.Month, now)
	}
	to = cmp.Or(in.To, usage.Day(now))
	last, err := time.Parse(time.DateOnly, to)
	first := last.AddDate(0, 0, -defaultUsageDays)
	if usage.Period(in.Period) == usage.Monthly {
		first = firstOfMonth(last).AddDate(0, 1-defaultUsageMonths, 0)
	}
	from = cmp.Or(in.From, usage.Day(first))
	if err != nil || from > to {
		return "", "", invalid("query.to", "expected a day such as 2030-01-31 that is not before from")
	}
	return from, to, nil
}

// usageQuery checks the parameters, keeps a customer's token to that customer, and brings the stored counts up to date.
func (h *Handler) usageQuery(ctx context.Context, in ReportFilter) (q usage.Query, err error) {
	caller := callerOf(ctx)
	q = usage.Query{
		Customer:   cmp.Or(in.Customer, caller.Customer),
		Subscriber: in.Subscriber,
		OwnOnly:    in.ThisNode,
		ByCustomer: in.By == "customer",
		Period:     usage.Period(in.Period),
	}
	q.From, q.To, err = in.days(h.Now())
	if err != nil {
		return q, err
	}
	if !caller.Sees(q.Customer) {
		return q, notFound("customer", q.Customer)
	}
	q.NotBefore = h.startOf(caller.Customer).UsageDay
	_ = h.Usage.FlushFor(q, h.Now()) // if the disk fails, what is stored can still be read
	if q.Customer != "" && h.Catalog.Contents().Customers.Get(q.Customer) == nil {
		if err := h.requireUsage(usage.Query{Customer: q.Customer}, notFound("customer", q.Customer)); err != nil {
			return q, err
		}
	}
	subscriber := h.Authority.Policy().Subscriber(q.Subscriber)
	if q.Subscriber == "" || (subscriber != nil && caller.Sees(subscriber.Customer)) {
		return q, nil
	}
	visible := usage.Query{Customer: caller.Customer, Subscriber: q.Subscriber, NotBefore: q.NotBefore}
	return q, h.requireUsage(visible, notFound("subscriber", q.Subscriber))
}

// requireUsage returns missing unless usage is left under the names, as by a subscriber that was deleted or moved.
func (h *Handler) requireUsage(names usage.Query, missing error) error {
	found, err := h.Usage.Has(names.OnAllDays())
	if err == nil && !found {
		return missing
	}
	return withStatus(err)
}
