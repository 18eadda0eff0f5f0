package api

import (
	"cmp"
	"context"
	"encoding/csv"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/usage"
)

const (
	defaultUsageDays = 30
	csvRowsPerRead   = 10_000
	earliestDay      = "0000-01-01"
	latestDay        = "9999-12-31"
)

// UsageFilter is the parameters of both forms of the usage.
type UsageFilter struct {
	Subscriber string `query:"subscriber" maxLength:"64"`
	From       string `query:"from" format:"date" doc:"The first day. By default 30 days before the last."`
	To         string `query:"to" format:"date" doc:"The last day. By default today, in UTC."`
	ThisNode   bool   `query:"this_node" doc:"In a cluster, leave out what the other nodes relayed."`
}

func (in *UsageFilter) rows() usage.Filter {
	return usage.Filter{Last: in.To, Subscriber: in.Subscriber, OwnOnly: in.ThisNode}
}

// prepareUsage fills in the default days and brings the stored counts up to date.
func (h *Handler) prepareUsage(in *UsageFilter) error {
	in.To = cmp.Or(in.To, usage.Day(h.Now()))
	last, err := time.Parse(time.DateOnly, in.To)
	in.From = cmp.Or(in.From, usage.Day(last.AddDate(0, 0, -defaultUsageDays)))
	if err != nil || in.From > in.To {
		return invalid("query.to", "expected a day such as 2030-01-31 that is not before from")
	}
	_ = h.Usage.Flush(h.Now()) // if the disk fails, what is stored can still be read
	return h.requireKnown(in.Subscriber)
}

// requireKnown refuses a name that is no subscriber's, unless one that was deleted has left usage under it.
func (h *Handler) requireKnown(subscriber string) error {
	if subscriber == "" || h.Authority.Policy().Subscriber(subscriber) != nil {
		return nil
	}
	rows, _, err := h.Usage.Rows(earliestDay, usage.Filter{Last: latestDay, Subscriber: subscriber}, 1)
	if err == nil && len(rows) == 0 {
		return notFound("subscriber", subscriber)
	}
	return withStatus(err)
}

type usagePageInput struct {
	Paging
	UsageFilter
}

func (h *Handler) routeUsage() {
	get(h, access.Read, "/usage", "list-usage", "Use of the relay by day and subscriber", h.listUsage)
	op := operation(access.Read, http.MethodGet, "/usage.csv", "export-usage", "The same as CSV, in one piece")
	op.Responses = downloadOf("text/csv")
	huma.Register(h.huma, op, h.exportUsage)
}

func (h *Handler) listUsage(_ context.Context, in *usagePageInput) (page apitypes.Page[apitypes.Usage], err error) {
	from, err := in.position()
	if err != nil {
		return page, err
	}
	if err := h.prepareUsage(&in.UsageFilter); err != nil {
		return page, err
	}
	rows, next, err := h.Usage.Rows(max(from, in.From), in.rows(), in.Limit)
	page.NextCursor = cursorAt(next)
	page.Items = []apitypes.Usage{}
	for _, row := range rows {
		shown := apitypes.Usage{Day: row.Day, Subscriber: row.Subscriber, Counts: apitypes.Counts(row.Counts)}
		page.Items = append(page.Items, shown)
	}
	return page, err
}

func (h *Handler) exportUsage(_ context.Context, in *UsageFilter) (*huma.StreamResponse, error) {
	if err := h.prepareUsage(in); err != nil {
		return nil, err
	}
	return &huma.StreamResponse{Body: func(ctx huma.Context) {
		ctx.SetHeader("Content-Type", "text/csv; charset=utf-8")
		ctx.SetHeader("Content-Disposition", fmt.Sprintf(`attachment; filename="usage-%s-%s.csv"`, in.From, in.To))
		if err := h.writeCSV(ctx.BodyWriter(), in); err != nil {
			panic(http.ErrAbortHandler) // breaks the connection, so that a partial report does not look complete
		}
	}}, nil
}

// writeCSV need not escape spreadsheet formulas: a name begins with a letter or a digit.
func (h *Handler) writeCSV(w io.Writer, in *UsageFilter) error {
	out := csv.NewWriter(w)
	out.UseCRLF = true
	lines := [][]string{{"day", "subscriber", "packets", "bytes", "replies", "drops"}}
	from := in.From
	for from != "" {
		rows, next, err := h.Usage.Rows(from, in.rows(), csvRowsPerRead)
		if err != nil {
			return err
		}
		for _, r := range rows {
			lines = append(lines, []string{
				r.Day, r.Subscriber, fmt.Sprint(r.Packets), fmt.Sprint(r.Bytes), fmt.Sprint(r.Replies), fmt.Sprint(r.Drops),
			})
		}
		if err := out.WriteAll(lines); err != nil {
			return err
		}
		lines = nil
		from = next
	}
	return nil
}
