package client

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"time"
)

const (
	maxEvent       = 1 << 20
	reconnectDelay = time.Second
)

// Event is one message of the live stream.
type Event struct {
	Kind string          `json:"kind"`
	Data json.RawMessage `json:"data"`
}

// Events shows each event until ctx ends, and calls connected whenever the
// stream opens. A stream that breaks is resumed if the server still answers.
func (c *Client) Events(ctx context.Context, connected func(), show func(Event) error) error {
	header := http.Header{}
	for {
		body, err := c.open(ctx, request{method: http.MethodGet, path: "/events", header: header.Clone()})
		if err == nil {
			connected()
			err = readEvents(body, header, show)
			body.Close()
		}
		if err != nil && ctx.Err() == nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(reconnectDelay):
		}
	}
}

// readEvents shows the events of one stream, and keeps the last one's ID in resume, the next request's header.
func readEvents(body io.Reader, resume http.Header, show func(Event) error) error {
	lines := bufio.NewScanner(body)
	lines.Buffer(nil, maxEvent)
	var event Event
	var id string
	for lines.Scan() {
		field, value, _ := strings.Cut(lines.Text(), ":")
		value = strings.TrimPrefix(value, " ")
		switch {
		case field == "id":
			id = value
		case field == "event":
			event.Kind = value
		case field == "data":
			event.Data = append(event.Data, value...)
		case lines.Text() == "" && event.Data != nil:
			if err := show(event); err != nil {
				return err
			}
			event = Event{}
			if id != "" {
				resume.Set("Last-Event-ID", id)
			}
		}
	}
	return nil
}
