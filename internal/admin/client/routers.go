package client

import (
	"context"
	"encoding/json"
	"net/http"
	"strconv"
	"strings"

	"github.com/lispms/lispms/internal/admin/apitypes"
)

// RouterConfigs returns the configurations of a site's routers, with a placeholder for the secret.
// No servers and a nil nat leave those choices to the server.
func (c *Client) RouterConfigs(
	ctx context.Context, name string, rlocs, servers []string, nat *bool,
) (apitypes.Page[apitypes.RouterConfig], error) {
	query := Query{"rloc": strings.Join(rlocs, ","), "server": strings.Join(servers, ",")}
	if nat != nil {
		query["nat"] = strconv.FormatBool(*nat)
	}
	return Get[apitypes.Page[apitypes.RouterConfig]](ctx, c, c.Site(name).path+"/router-configs", query)
}

// Onboard creates a customer with its first site and subscriber, all or none.
func (c *Client) Onboard(ctx context.Context, onboarding apitypes.Onboarding) (apitypes.Onboarded, error) {
	body, err := json.Marshal(onboarding)
	if err != nil {
		return apitypes.Onboarded{}, err
	}
	return call[apitypes.Onboarded](ctx, c, request{method: http.MethodPost, path: "/onboard", body: body})
}
