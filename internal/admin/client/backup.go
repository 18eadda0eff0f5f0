package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"time"
)

// Backup writes a copy of the server's database to w. The timeout applies to each stall, not to the whole copy.
func (c *Client) Backup(ctx context.Context, w io.Writer) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	body, err := c.open(ctx, request{method: http.MethodGet, path: "/backup"})
	if err != nil {
		return err
	}
	defer body.Close()
	stalled := time.AfterFunc(c.timeout, func() { cancel(os.ErrDeadlineExceeded) })
	defer stalled.Stop()
	for err == nil {
		_, err = io.CopyN(w, body, 32<<10)
		stalled.Reset(c.timeout)
	}
	if !errors.Is(err, io.EOF) {
		return fmt.Errorf("the backup from %s broke off: %w", c.URL, err)
	}
	return nil
}
