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

	"github.com/lispms/lispms/internal/ms/usage"
)

const (
	defaultUsageDays = 30
	csvRowsPerRead   = 10_000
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

// prepare fills in the days and brings the stored counts up to date.
func (h *Handler) prepare(in *UsageFilter) error {
	in.To = cmp.Or(in.To, usage.Day(h.Now()))
	last, err := time.Parse(time.DateOnly, in.To)
	if in.From = cmp.Or(in.From, usage.Day(last.AddDate(0, 0, -defaultUsageDays))); err != nil || in.From > in.To {
		return invalid("query.to", "expected a day such as 2030-01-31 that is not before from")
	}
	_ = h.Usage.Flush(h.Now()) // while the disk fails, what is stored can still be read
	return nil
}

func (h *Handler) routeUsage() {
	type paged struct {
		Paging
		UsageFilter
	}
	get(h, "/usage", "list-usage", "Use of the relay by day and subscriber", func(in *paged) (page Page[Usage], err error) {
		from, err := in.position()
		if err = cmp.Or(err, h.prepare(&in.UsageFilter)); err != nil {
			return page, err
		}
		rows, next, err := h.Usage.Rows(max(from, in.From), in.rows(), in.Limit)
		page = Page[Usage]{Items: []Usage{}, NextCursor: cursorAt(next)}
		for _, row := range rows {
			page.Items = append(page.Items, Usage{row.Day, row.Subscriber, Counts(row.Counts)})
		}
		return page, err
	})
	op := operation(http.MethodGet, "/usage.csv", "export-usage", "The same as CSV, in one piece")
	op.Responses = map[string]*huma.Response{"200": {Description: "OK", Content: map[string]*huma.MediaType{"text/csv": {}}}}
	huma.Register(h.huma, op, func(_ context.Context, in *UsageFilter) (*huma.StreamResponse, error) {
		return &huma.StreamResponse{Body: func(ctx huma.Context) {
			ctx.SetHeader("Content-Type", "text/csv; charset=utf-8")
			ctx.SetHeader("Content-Disposition", fmt.Sprintf(`attachment; filename="usage-%s-%s.csv"`, in.From, in.To))
			if h.writeCSV(ctx.BodyWriter(), in) != nil {
				panic(http.ErrAbortHandler) // or half a bill would look whole
			}
		}}, h.prepare(in)
	})
}

// writeCSV needs no escape against formulas: a name begins with a letter or a digit.
func (h *Handler) writeCSV(w io.Writer, in *UsageFilter) (err error) {
	out := csv.NewWriter(w)
	out.UseCRLF = true
	lines := [][]string{{"day", "subscriber", "packets", "bytes", "replies", "drops"}}
	for from := in.From; from != "" && err == nil; lines = nil {
		var rows []usage.Row
		rows, from, err = h.Usage.Rows(from, in.rows(), csvRowsPerRead)
		for _, r := range rows {
			lines = append(lines, []string{r.Day, r.Subscriber, fmt.Sprint(r.Packets), fmt.Sprint(r.Bytes), fmt.Sprint(r.Replies), fmt.Sprint(r.Drops)})
		}
		err = cmp.Or(err, out.WriteAll(lines))
	}
	return err
}
