package webhook

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/lispms/lispms/internal/ms/events"
)

const (
	postTimeout = 15 * time.Second
	// stopPatience lets a request end when the server stops, so that it need not be repeated.
	stopPatience = time.Second
	maxAnswer    = 64 << 10
)

// payload is the body of a request, in the form that Standard Webhooks recommends.
type payload struct {
	Type      events.Type    `json:"type"`
	Timestamp time.Time      `json:"timestamp"`
	Data      events.Details `json:"data"`
}

// statusError is an answer other than 2xx.
type statusError int

func (s statusError) Error() string {
	if s/100 == 3 {
		return fmt.Sprintf("it answered with status %d, and redirects are not followed", int(s))
	}
	return fmt.Sprintf("it answered with status %d", int(s))
}

// rejectsEvent reports whether the receiver works, and objects to this one event.
func rejectsEvent(err error) bool {
	var status statusError
	return errors.As(err, &status) && (status == http.StatusBadRequest ||
		status == http.StatusRequestEntityTooLarge || status == http.StatusUnprocessableEntity)
}

func newClient() *http.Client {
	return &http.Client{
		Transport:     http.DefaultTransport.(*http.Transport).Clone(),
		Timeout:       postTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// lingering returns a context that ends stopPatience after its parent.
func lingering(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	stop := context.AfterFunc(parent, func() { time.AfterFunc(stopPatience, cancel) })
	return ctx, func() {
		stop()
		cancel()
	}
}

// post makes one attempt. Its error has no part of the URL but the host, and none of the answer but the status.
func post(ctx context.Context, client *http.Client, hook Hook, event events.Event, now time.Time) error {
	ctx, cancel := lingering(ctx)
	defer cancel()
	body, _ := json.Marshal(payload{Type: event.Type, Timestamp: event.Time, Data: event.Details}) // our own type
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, hook.URL, bytes.NewReader(body))
	if err != nil {
		return errors.New("its URL is not valid")
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "lispms")
	request.Header.Set("Webhook-Id", event.ID)
	request.Header.Set("Webhook-Timestamp", strconv.FormatInt(now.Unix(), 10))
	request.Header.Set("Webhook-Signature", sign(hook.Key, event.ID, now.Unix(), body))
	answer, err := client.Do(request)
	if err != nil {
		return withoutURL(err)
	}
	defer answer.Body.Close()
	_, _ = io.CopyN(io.Discard, answer.Body, maxAnswer) // only so that the connection can be used again
	if answer.StatusCode/100 != 2 {
		return statusError(answer.StatusCode)
	}
	return nil
}

// withoutURL keeps only the causes that are known to quote neither the request nor the answer.
func withoutURL(err error) error {
	var network *net.OpError
	var certificate *tls.CertificateVerificationError
	var timeout net.Error
	switch {
	case errors.As(err, &network):
		return network
	case errors.As(err, &certificate):
		return certificate
	case errors.Is(err, http.ErrSchemeMismatch):
		return http.ErrSchemeMismatch
	case errors.As(err, &timeout) && timeout.Timeout():
		return errors.New("it did not answer in time")
	}
	return errors.New("it gave no valid HTTP answer")
}
