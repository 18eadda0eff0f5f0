package client

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"

	"github.com/lispms/lispms/internal/admin/apitypes"
)

// Import creates all of the objects or none.
func (c *Client) Import(ctx context.Context, objects apitypes.Import, replace bool) (apitypes.Imported, error) {
	return c.ImportWith(ctx, objects, ImportOptions{Replace: replace})
}

// ImportOptions are the parameters of an import, or of an apply.
type ImportOptions struct{ Replace, Prune, GenerateKeys bool }

// ImportWith is Import with all options but Prune.
func (c *Client) ImportWith(ctx context.Context, objects apitypes.Import, options ImportOptions) (apitypes.Imported, error) {
	r, err := importRequest("/import", objects, options)
	if err != nil {
		return apitypes.Imported{}, err
	}
	r.query["replace"] = strconv.FormatBool(options.Replace)
	return call[apitypes.Imported](ctx, c, r)
}

// Diff returns what Apply would do.
func (c *Client) Diff(ctx context.Context, objects apitypes.Import, options ImportOptions) (apitypes.Applied, error) {
	r, err := importRequest("/apply", objects, options)
	if err != nil {
		return apitypes.Applied{}, err
	}
	diff, err := exchange[apitypes.Applied](ctx, c, r.asDryRun())
	return diff, tooOldIfNotFound(err, "apply")
}

// Apply makes the changes of a Diff, or fails if they are no longer the ones to make. It calls no hook.
func (c *Client) Apply(ctx context.Context, objects apitypes.Import, options ImportOptions, plan string) (apitypes.Applied, error) {
	r, err := importRequest("/apply", objects, options)
	if err != nil {
		return apitypes.Applied{}, err
	}
	r.header = http.Header{"If-Match": {`"` + plan + `"`}}
	return exchange[apitypes.Applied](ctx, c, r)
}

// Export returns the stored objects.
func (c *Client) Export(ctx context.Context, withSecrets bool) (apitypes.Import, error) {
	path := "/export"
	if withSecrets {
		path = "/export/secrets"
	}
	objects, err := Get[apitypes.Import](ctx, c, path, nil)
	return objects, tooOldIfNotFound(err, "export")
}

func importRequest(path string, objects apitypes.Import, options ImportOptions) (request, error) {
	body, err := json.Marshal(objects)
	if err != nil {
		return request{}, err
	}
	// The server would close the connection midway, which would be reported as "no answer".
	if len(body) >= apitypes.MaxImportSize {
		return request{}, failure(ErrInvalid,
			"the import is %d bytes of JSON, and the limit is %d; split the file", len(body), apitypes.MaxImportSize)
	}
	// An older server refuses a parameter that it does not know, even if that is false.
	query := Query{}
	if options.Prune {
		query["prune"] = "true"
	}
	if options.GenerateKeys {
		query["generate_keys"] = "true"
	}
	return request{method: http.MethodPost, path: path, query: query, body: body}, nil
}

func tooOldIfNotFound(err error, command string) error {
	if errors.Is(err, ErrNotFound) {
		return failure(nil, "the server is too old for %s; nothing was changed", command)
	}
	return err
}
