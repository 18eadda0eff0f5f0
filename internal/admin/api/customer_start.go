package api

import (
	"context"
	"fmt"
	"time"

	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/ms/usage"
)

// Usage, audit entries and alerts are stored under a customer's name, and outlast the customer.
// This file keeps them from a later customer of that name.

// maxNamesReviewed bounds the new customers of one batch for which all stored days are searched.
const maxNamesReviewed = 20

// noteStarts says where the history begins of each customer that a batch creates.
func (h *Handler) noteStarts(ctx context.Context, batch catalog.Batch, now time.Time) error {
	today := usage.Day(now)
	created := 0
	for i, change := range batch.Customers {
		if change.Was != "" || change.Doc == nil {
			continue
		}
		created++
		q := usage.Query{From: today, To: today, Customer: change.Key}
		if created == 1 {
			_ = h.Usage.FlushFor(q, now) // it stores the counts of all deleted subscribers; if it fails, so does the write
		}
		usedToday, err := h.Usage.Has(q)
		if err != nil {
			return err
		}
		start := &catalog.Start{Time: now.UTC(), UsageDay: today}
		if usedToday {
			start.UsageDay = usage.Day(now.UTC().AddDate(0, 0, 1)) // a day's usage cannot be split
		}
		batch.Customers[i].Start = start
		if created <= maxNamesReviewed {
			h.warnOfFormerUsage(ctx, change.Key, start)
		}
	}
	return nil
}

func (h *Handler) warnOfFormerUsage(ctx context.Context, customer string, start *catalog.Start) {
	used, _ := h.Usage.Has(usage.Query{Customer: customer}.OnAllDays()) // the usage report tells of damage
	if used {
		addWarnings(ctx, fmt.Sprintf("a deleted customer %s has left usage, which your reports add to the new one's; "+
			"the new one's tokens see usage from %s on", customer, start.UsageDay))
	}
}

// startOf returns where the history begins that a customer may see. It is zero for the staff, who are "".
func (h *Handler) startOf(customer string) catalog.Start {
	o := h.Catalog.Contents().Customers.Get(customer)
	if o == nil || o.Start == nil {
		return catalog.Start{}
	}
	return *o.Start
}

// seesToday reports whether a customer may see today's usage under its name.
func (h *Handler) seesToday(customer string) bool {
	return h.startOf(customer).UsageDay <= usage.Day(h.Now())
}
