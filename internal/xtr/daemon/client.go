package daemon

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"github.com/lispms/lispms/internal/xtr"
)

const maxCacheBytes = 1 << 30

// ErrNoAnswer means that no router listens at the admin address.
var ErrNoAnswer = errors.New("no answer")

// FetchCache reads the map-cache of the router whose admin listener is at address.
func FetchCache(ctx context.Context, address string) ([]xtr.CacheEntry, error) {
	target := url.URL{Scheme: "http", Host: address, Path: cachePath}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
	if err != nil {
		return nil, err
	}
	// A router neither redirects nor is reached through the environment's proxy.
	client := http.Client{
		Timeout:       adminTimeout,
		Transport:     &http.Transport{DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, fmt.Errorf("%w from %s; is \"lispms xtr\" running with that admin address? (%w)",
			ErrNoAnswer, address, errors.Unwrap(err))
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answered with status %d; is it the admin listener of \"lispms xtr\"?",
			address, response.StatusCode)
	}
	entries := []xtr.CacheEntry{}
	if err := json.NewDecoder(io.LimitReader(response.Body, maxCacheBytes)).Decode(&entries); err != nil {
		return nil, fmt.Errorf("reading the map-cache from %s: %w", address, err)
	}
	return entries, nil
}
