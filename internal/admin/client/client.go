// Package client calls the admin API.
package client

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/files"
)

const (
	maxAnswer = 256 << 20
	maxError  = 64 << 10
	maxCAFile = 4 << 20
)

// The kinds of failure, for errors.Is.
var (
	ErrNoAnswer     = errors.New("no answer")
	ErrInvalid      = errors.New("invalid")
	ErrNotFound     = errors.New("not found")
	ErrConflict     = errors.New("conflict")
	ErrUnauthorised = errors.New("unauthorised")
)

// Error is a failure in words.
type Error struct {
	// Kind is one of the kinds above, or nil.
	Kind    error
	Message string
	status  int
}

func (e *Error) Error() string { return e.Message }
func (e *Error) Unwrap() error { return e.Kind }

func failure(kind error, format string, args ...any) error {
	return &Error{Kind: kind, Message: fmt.Sprintf(format, args...)}
}

// Client talks to one server.
type Client struct {
	Access
	Hooks
	http    *http.Client
	timeout time.Duration
}

// New finds the server and the token. It sends nothing.
func New(opts Options) (*Client, error) {
	access, err := Find(opts)
	if err != nil {
		return nil, err
	}
	// No proxy and no redirect: the token goes to this server alone.
	transport := &http.Transport{
		DialContext:           (&net.Dialer{Timeout: opts.Timeout}).DialContext,
		TLSHandshakeTimeout:   opts.Timeout,
		ResponseHeaderTimeout: opts.Timeout,
	}
	if opts.CAFile != "" {
		pem, err := files.Read(opts.CAFile, maxCAFile)
		if err != nil {
			return nil, failure(ErrInvalid, "cannot read %s: %v", opts.CAFile, err)
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool()}
		if !transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(pem) {
			return nil, failure(ErrInvalid, "%s holds no PEM certificate", opts.CAFile)
		}
	}
	noRedirect := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &Client{access, Hooks{}, &http.Client{Transport: transport, CheckRedirect: noRedirect}, opts.Timeout}, nil
}

// Query holds parameters. Empty ones are not sent.
type Query map[string]string

type request struct {
	method, path string
	query        Query
	header       http.Header
	body         []byte
}

// open returns the body of a successful answer.
func (c *Client) open(ctx context.Context, r request) (io.ReadCloser, error) {
	response, err := c.do(ctx, r)
	if err != nil {
		return nil, err
	}
	return response.Body, nil
}

// do returns a successful answer, whose body the caller closes.
func (c *Client) do(ctx context.Context, r request) (*http.Response, error) {
	values := url.Values{}
	for name, value := range r.query {
		if value != "" {
			values.Set(name, value)
		}
	}
	message, err := http.NewRequestWithContext(ctx, r.method, c.URL+apitypes.Prefix+r.path, bytes.NewReader(r.body))
	if err != nil {
		return nil, err
	}
	message.URL.RawQuery = values.Encode()
	if r.header != nil {
		message.Header = r.header
	}
	message.Header.Set("Authorization", "Bearer "+c.Token)
	if r.body != nil {
		message.Header.Set("Content-Type", "application/json")
	}
	response, err := c.http.Do(message)
	if err != nil {
		return nil, c.unreachable(err)
	}
	if response.StatusCode >= http.StatusMultipleChoices {
		defer response.Body.Close()
		return nil, c.refusal(response)
	}
	return response, nil
}

func (c *Client) unreachable(err error) error {
	wrapped, ok := errors.AsType[*url.Error](err)
	if ok {
		err = wrapped.Err
	}
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	if untrusted {
		return failure(nil, "cannot trust %s: %v\n"+
			"Name its authority with --ca-file, and use a --server that the certificate names.", c.URL, err)
	}
	return failure(ErrNoAnswer, "no answer from %s: %v", c.URL, err)
}

// refusal turns an answer with an error status into an Error.
func (c *Client) refusal(response *http.Response) error {
	var problem apitypes.Error
	err := json.NewDecoder(io.LimitReader(response.Body, maxError)).Decode(&problem)
	if err != nil || problem.Status == 0 {
		return failure(nil, "%s answered %q, not as the lispms API does; "+
			"check the address, and whether it is http or https", c.URL, response.Status)
	}
	e := &Error{Message: problem.Detail, status: response.StatusCode}
	if e.Message == "" {
		e.Message = problem.Title
	}
	for _, field := range problem.Errors {
		location := strings.TrimPrefix(field.Location, "body.")
		switch {
		case strings.Contains(problem.Detail, field.Message): // already said
		case location == "":
			e.Message += "\n  " + field.Message
		default:
			e.Message += "\n  " + location + ": " + field.Message
		}
	}
	switch response.StatusCode {
	case http.StatusBadRequest, http.StatusUnprocessableEntity, http.StatusRequestEntityTooLarge:
		e.Kind = ErrInvalid
	case http.StatusUnauthorized:
		e.Kind = ErrUnauthorised
		e.Message = fmt.Sprintf("%s does not accept the token from %s", c.URL, c.TokenSource)
	case http.StatusForbidden:
		e.Kind = ErrUnauthorised
	case http.StatusNotFound:
		e.Kind = ErrNotFound
	case http.StatusConflict, http.StatusPreconditionFailed:
		e.Kind = ErrConflict
	}
	return e
}

// exchange sends a request and decodes the answer.
func exchange[T any](ctx context.Context, c *Client, r request) (answer T, err error) {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	body, err := c.open(ctx, r)
	if err != nil {
		return answer, err
	}
	defer body.Close()
	text, err := io.ReadAll(io.LimitReader(body, maxAnswer))
	if err != nil {
		return answer, c.unreachable(err)
	}
	err = c.decode(text, &answer)
	return answer, err
}

func (c *Client) decode(text []byte, into any) error {
	if err := json.Unmarshal(text, into); err != nil {
		return fmt.Errorf("%s did not answer as the lispms API does: %w", c.URL, err)
	}
	return nil
}

func send[T any](ctx context.Context, c *Client, r request, object T) (answer T, err error) {
	r.body, err = json.Marshal(object)
	if err != nil {
		return answer, err
	}
	return call[T](ctx, c, r)
}
