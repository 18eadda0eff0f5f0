package api

import (
	"cmp"
	"context"
	"encoding/csv"
	"fmt"
	"net/http"

	"github.com/danielgtaylor/huma/v2"
	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/lispms/lispms/internal/admin/access"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ms/usage"
)

type usagePageInput struct {
	Paging
	UsageFilter
}

type reportPageInput struct {
	Paging
	ReportFilter
}

type summaryInput struct {
	ReportFilter
	Top int `query:"top" default:"10" minimum:"0" maximum:"1000" doc:"How many of the top users to list."`
}

func (h *Handler) routeUsage() {
	get(h, access.ReadOwn, "/usage", "list-usage", "Use of the relay by day and subscriber", h.listUsage)
	huma.Register(h.huma, csvOperation("/usage.csv", "export-usage"), h.exportUsage)
	get(h, access.ReadOwn, "/usage/report", "list-usage-report",
		"Use of the relay by month or day, and by subscriber or customer", h.listReport)
	huma.Register(h.huma, csvOperation("/usage/report.csv", "export-usage-report"), h.exportReport)
	get(h, access.ReadOwn, "/usage/summary", "get-usage-summary", "Totals and top users", h.summariseUsage)
}

func csvOperation(path, id string) huma.Operation {
	op := operation(access.ReadOwn, http.MethodGet, path, id, "The same as CSV, in one piece")
	op.Responses = downloadOf("text/csv")
	return op
}

func (h *Handler) listUsage(ctx context.Context, in *usagePageInput) (apitypes.Page[apitypes.Usage], error) {
	lines, err := h.listReport(ctx, &reportPageInput{in.Paging, in.daily()})
	page := apitypes.Page[apitypes.Usage]{Items: []apitypes.Usage{}, NextCursor: lines.NextCursor}
	for _, line := range lines.Items {
		page.Items = append(page.Items, apitypes.Usage{Day: line.Period, Subscriber: line.Subscriber, Counts: line.Counts})
	}
	return page, err
}

func (h *Handler) listReport(ctx context.Context, in *reportPageInput) (page apitypes.Page[apitypes.UsageLine], err error) {
	from, err := in.position()
	if err != nil {
		return page, err
	}
	q, err := h.usageQuery(ctx, in.ReportFilter)
	if err != nil {
		return page, err
	}
	page.Items = []apitypes.UsageLine{}
	err = h.Usage.Lines(ctx, q, from, func(line usage.Line) bool {
		if len(page.Items) == in.Limit {
			page.NextCursor = cursorAt(line.Position())
			return false
		}
		page.Items = append(page.Items, showUsageLine(q, line))
		return true
	})
	return page, err
}

func showUsageLine(q usage.Query, line usage.Line) apitypes.UsageLine {
	counts := apitypes.Counts(line.Counts)
	if q.ByCustomer {
		return apitypes.UsageLine{Period: line.Period, Customer: line.Name, Counts: counts}
	}
	return apitypes.UsageLine{Period: line.Period, Customer: q.Customer, Subscriber: line.Name, Counts: counts}
}

func (h *Handler) summariseUsage(ctx context.Context, in *summaryInput) (shown apitypes.UsageSummary, err error) {
	q, err := h.usageQuery(ctx, in.ReportFilter)
	if err != nil {
		return shown, err
	}
	summary, err := h.Usage.Summarise(ctx, q, in.Top)
	shown = apitypes.UsageSummary{
		From:    q.From,
		To:      q.To,
		Total:   apitypes.Counts(summary.Total),
		Periods: []apitypes.UsageLine{},
		Top:     []apitypes.UsageLine{},
	}
	for _, line := range summary.Periods {
		shown.Periods = append(shown.Periods, apitypes.UsageLine{Period: line.Period, Counts: apitypes.Counts(line.Counts)})
	}
	for _, line := range summary.Top {
		shown.Top = append(shown.Top, showUsageLine(q, line))
	}
	return shown, err
}

func (h *Handler) exportUsage(ctx context.Context, in *UsageFilter) (*huma.StreamResponse, error) {
	report := in.daily()
	return h.exportReport(ctx, &report)
}

func (h *Handler) exportReport(ctx context.Context, in *ReportFilter) (*huma.StreamResponse, error) {
	q, err := h.usageQuery(ctx, *in)
	if err != nil {
		return nil, err
	}
	return &huma.StreamResponse{Body: func(answer huma.Context) {
		answer.SetHeader("Content-Type", "text/csv; charset=utf-8")
		answer.SetHeader("Content-Disposition", fmt.Sprintf(`attachment; filename="usage-%s-%s.csv"`, q.From, q.To))
		_, w := humago.Unwrap(answer)
		if err := h.writeCSV(ctx, csv.NewWriter(&deadlineWriter{ResponseWriter: w}), q); err != nil {
			panic(http.ErrAbortHandler) // breaks the connection, so that a partial report does not look complete
		}
	}}, nil
}

// writeCSV need not escape spreadsheet formulas: its only text is names, which begin with a letter or a digit.
func (h *Handler) writeCSV(ctx context.Context, out *csv.Writer, q usage.Query) error {
	out.UseCRLF = true
	header := []string{string(q.Period), "subscriber", "packets", "bytes", "replies", "drops"}
	if q.Period == usage.Whole {
		header[0] = "days"
	}
	if q.ByCustomer {
		header[1] = "customer"
	}
	_ = out.Write(header) // out keeps the error
	allDays := q.From + "/" + q.To
	err := h.Usage.Lines(ctx, q, "", func(l usage.Line) bool {
		period := cmp.Or(l.Period, allDays)
		cells := []string{period, l.Name, fmt.Sprint(l.Packets), fmt.Sprint(l.Bytes), fmt.Sprint(l.Replies), fmt.Sprint(l.Drops)}
		return out.Write(cells) == nil
	})
	out.Flush()
	return cmp.Or(err, out.Error())
}
