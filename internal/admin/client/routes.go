package client

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/lisp"
)

const (
	pageSize = "1000"
	// updateAttempts bounds how often Update starts over.
	updateAttempts = 10
)

// Get reads one report, such as "/status".
func Get[T any](ctx context.Context, c *Client, path string, query Query) (T, error) {
	return call[T](ctx, c, request{method: http.MethodGet, path: path, query: query})
}

// List yields the items of all pages. An error is the last thing it yields.
func List[T any](ctx context.Context, c *Client, path string, filter Query) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		query := Query{"limit": pageSize}
		maps.Copy(query, filter)
		for {
			page, err := Get[apitypes.Page[T]](ctx, c, path, query)
			if err != nil {
				yield(*new(T), err)
				return
			}
			for _, item := range page.Items {
				if !yield(item, nil) {
					return
				}
			}
			if page.NextCursor == "" {
				return
			}
			query["cursor"] = page.NextCursor
		}
	}
}

// First returns up to n items of a list.
func First[T any](list iter.Seq2[T, error], n int) ([]T, error) {
	items := []T{}
	for item, err := range list {
		if err != nil {
			return nil, err
		}
		items = append(items, item)
		if len(items) == n {
			break
		}
	}
	return items, nil
}

// Object stands for one site, subscriber, static mapping or token on the server.
type Object[T any] struct {
	client *Client
	// Title names it in a sentence: "site leaf-b".
	Title string
	path  string
	query Query
}

// Customer addresses a customer.
func (c *Client) Customer(name string) Object[apitypes.Customer] {
	return Object[apitypes.Customer]{c, "customer " + name, "/customers/" + url.PathEscape(name), nil}
}

// Site addresses a site.
func (c *Client) Site(name string) Object[apitypes.Site] {
	return Object[apitypes.Site]{c, "site " + name, "/sites/" + url.PathEscape(name), nil}
}

// CreateSite stores a new site. With nat, the server gives it a subscriber in the same step.
func (c *Client) CreateSite(ctx context.Context, name string, site apitypes.Site, nat bool) (apitypes.Site, error) {
	object := c.Site(name)
	if nat {
		object.query = Query{"nat": "true"}
	}
	return object.Create(ctx, site)
}

// Subscriber addresses a subscriber.
func (c *Client) Subscriber(name string) Object[apitypes.Subscriber] {
	return Object[apitypes.Subscriber]{c, "subscriber " + name, "/subscribers/" + url.PathEscape(name), nil}
}

// Mapping addresses a static mapping.
func (c *Client) Mapping(eid lisp.EID) Object[apitypes.Mapping] {
	path := "/mappings/" + url.PathEscape(eid.WithInstance(0).String())
	query := Query{"instance": strconv.FormatUint(uint64(eid.Instance()), 10)}
	return Object[apitypes.Mapping]{c, "static mapping " + eid.String(), path, query}
}

func (o Object[T]) request(method string, header http.Header) request {
	return request{method: method, path: o.path, query: o.query, header: header}
}

// Get reads the object.
func (o Object[T]) Get(ctx context.Context) (T, error) {
	return Get[T](ctx, o.client, o.path, o.query)
}

// Create stores the object, unless it exists.
func (o Object[T]) Create(ctx context.Context, object T) (T, error) {
	created, err := send(ctx, o.client, o.request(http.MethodPut, http.Header{"If-None-Match": {"*"}}), object)
	if preconditionFailed(err) {
		err = failure(ErrConflict, "%s exists already", o.Title)
	}
	return created, err
}

// Update reads, changes and stores the object. It starts over if someone else
// changed it meanwhile.
func (o Object[T]) Update(ctx context.Context, change func(*T) error) (object T, err error) {
	for attempt := range updateAttempts {
		raw, err := Get[json.RawMessage](ctx, o.client, o.path, o.query)
		if err != nil {
			return object, err
		}
		var read T
		var meta apitypes.Meta
		if err := errors.Join(json.Unmarshal(raw, &read), json.Unmarshal(raw, &meta)); err != nil {
			return object, err
		}
		if err := change(&read); err != nil {
			return object, err
		}
		object, err = send(ctx, o.client, o.request(http.MethodPut, http.Header{"If-Match": {meta.ETag}}), read)
		if !preconditionFailed(err) {
			return object, err
		}
		time.Sleep(rand.N(time.Duration(attempt+1) * 20 * time.Millisecond))
	}
	return object, failure(ErrConflict, "others keep changing %s; try again", o.Title)
}

// Delete removes the object, and returns the server's first warning or "".
func (o Object[T]) Delete(ctx context.Context) (warning string, err error) {
	if err := o.client.beforeWrite(ctx, o.request(http.MethodDelete, nil)); err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeout(ctx, o.client.timeout)
	defer cancel()
	response, err := o.client.do(ctx, o.request(http.MethodDelete, nil))
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	o.client.afterWrite(response.Header.Values(apitypes.WarningHeader))
	return response.Header.Get(apitypes.WarningHeader), nil
}

func preconditionFailed(err error) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && e.status == http.StatusPreconditionFailed
}

// AddToken makes a token. The answer holds its secret.
func (c *Client) AddToken(ctx context.Context, token apitypes.Token) (apitypes.Token, error) {
	return send(ctx, c, request{method: http.MethodPost, path: "/tokens"}, token)
}

// RevokeToken deletes a token.
func (c *Client) RevokeToken(ctx context.Context, name string) error {
	_, err := Object[apitypes.Token]{client: c, path: "/tokens/" + url.PathEscape(name)}.Delete(ctx)
	return err
}

// FlushPeers removes entries from the caches of peers' answers.
func (c *Client) FlushPeers(ctx context.Context, flush apitypes.PeerFlush) (apitypes.PeerFlushed, error) {
	body, err := json.Marshal(flush)
	if err != nil {
		return apitypes.PeerFlushed{}, err
	}
	return call[apitypes.PeerFlushed](ctx, c, request{method: http.MethodPost, path: "/peer-flushes", body: body})
}

// UsageCSV copies the usage report to out.
func (c *Client) UsageCSV(ctx context.Context, query Query, out io.Writer) error {
	body, err := c.open(ctx, request{method: http.MethodGet, path: "/usage.csv", query: query})
	if err != nil {
		return err
	}
	defer body.Close()
	_, err = io.Copy(out, body)
	return err
}

// Registration returns the entry of the mapping table for exactly this prefix.
func (c *Client) Registration(ctx context.Context, eid lisp.EID) (apitypes.Registration, error) {
	// A prefix sorts before its more-specifics, so only the first item can be it.
	query := Query{"within": eid.String(), "limit": "1"}
	found, err := First(List[apitypes.Registration](ctx, c, "/registrations", query), 1)
	if err != nil {
		return apitypes.Registration{}, err
	}
	if len(found) == 1 {
		first, err := lisp.ParseEID(found[0].EID)
		if err == nil && first.WithInstance(found[0].Instance) == eid {
			return found[0], nil
		}
	}
	return apitypes.Registration{}, failure(ErrNotFound,
		"there is no mapping of exactly %s; \"lispms mapping lookup\" finds the one that covers it", eid)
}
