package client

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"strings"

	"github.com/lispms/lispms/internal/admin/apitypes"
)

// ErrNoDryRun is the refusal of a dry run by a server that has none. Every release refuses a parameter
// that it does not know, so such a server has not made the write.
var ErrNoDryRun = errors.New("the server is too old for a dry run; nothing was changed")

// Hooks see every write of a Client. Either may be nil.
type Hooks struct {
	// BeforeWrite stops the write if it returns an error. It may ask for a dry run, and take any time.
	BeforeWrite func(dryRun func() (Preview, error)) error
	// AfterWrite is given the warnings of a write that was made.
	AfterWrite func(warnings []string)
}

// Preview is the answer to a dry run.
type Preview struct {
	apitypes.Outcome
	// Answer is the whole of it.
	Answer json.RawMessage
}

func (r request) asDryRun() request {
	query := Query{"dry_run": "true"}
	maps.Copy(query, r.query)
	r.query = query
	return r
}

func (c *Client) beforeWrite(ctx context.Context, r request) error {
	if c.BeforeWrite == nil {
		return nil
	}
	return c.BeforeWrite(func() (preview Preview, err error) {
		preview.Answer, err = exchange[json.RawMessage](ctx, c, r.asDryRun())
		if errors.Is(err, ErrInvalid) && strings.Contains(err.Error(), "query.dry_run: unknown") {
			return preview, ErrNoDryRun
		}
		if err != nil {
			return preview, err
		}
		return preview, c.decode(preview.Answer, &preview.Outcome)
	})
}

func (c *Client) afterWrite(warnings []string) {
	if c.AfterWrite != nil {
		c.AfterWrite(warnings)
	}
}

// call is exchange, with the hooks around a write.
func call[T any](ctx context.Context, c *Client, r request) (answer T, err error) {
	if r.method == http.MethodGet {
		return exchange[T](ctx, c, r)
	}
	if err := c.beforeWrite(ctx, r); err != nil {
		return answer, err
	}
	answer, err = exchange[T](ctx, c, r)
	holder, found := any(&answer).(interface{ WriteOutcome() *apitypes.Outcome })
	if found && err == nil {
		c.afterWrite(holder.WriteOutcome().Warnings)
	}
	return answer, err
}
