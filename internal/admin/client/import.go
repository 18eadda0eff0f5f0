package client

import (
	"context"
	"encoding/json"
	"net/http"
	"strconv"

	"github.com/lispms/lispms/internal/admin/apitypes"
)

// Import creates all of the objects or none.
func (c *Client) Import(ctx context.Context, objects apitypes.Import, replace bool) (apitypes.Imported, error) {
	body, err := json.Marshal(objects)
	if err != nil {
		return apitypes.Imported{}, err
	}
	// The server would close the connection midway, which would be reported as "no answer".
	if len(body) >= apitypes.MaxImportSize {
		return apitypes.Imported{}, failure(ErrInvalid,
			"the import is %d bytes of JSON, and the limit is %d; split the file", len(body), apitypes.MaxImportSize)
	}
	query := Query{"replace": strconv.FormatBool(replace)}
	return call[apitypes.Imported](ctx, c, request{method: http.MethodPost, path: "/import", query: query, body: body})
}
