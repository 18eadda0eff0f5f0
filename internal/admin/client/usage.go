package client

import (
	"context"
	"io"
	"net/http"
)

// UsageReportCSV copies the usage by period and customer or subscriber to out.
func (c *Client) UsageReportCSV(ctx context.Context, query Query, out io.Writer) error {
	body, err := c.open(ctx, request{method: http.MethodGet, path: "/usage/report.csv", query: query})
	if err != nil {
		return err
	}
	defer body.Close()
	_, err = io.Copy(out, body)
	return err
}
