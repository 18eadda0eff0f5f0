package main

import (
	"cmp"
	"encoding/json"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
)

func eventsCommand() *cli.Command {
	return apiCommand{
		use:   "events",
		usage: "follow alerts, changes and refusals as they happen",
		help: "It runs until it is stopped. --json prints one object on each line.\n\n" + examples(
			"lispms events",
			"lispms events --kind refusal --json",
		),
		flags: []cli.Flag{choiceFlag("kind", "only events of `KIND`", "", "alert", "mapping", "audit", "refusal")},
		run:   followEvents,
	}.build()
}

func followEvents(c *cli.Context, server *client.Client) error {
	connected := func() { fmt.Fprintf(c.App.ErrWriter, "Following %s; Ctrl-C stops.\n", server.URL) }
	return server.Events(c.Context, connected, func(event client.Event) error {
		if c.IsSet("kind") && event.Kind != c.String("kind") {
			return nil
		}
		line, err := eventText(event, c.Bool("json"))
		if err == nil && line != "" {
			_, err = fmt.Fprintln(c.App.Writer, line)
		}
		return err
	})
}

func eventText(event client.Event, asJSON bool) (string, error) {
	switch {
	case asJSON:
		text, err := json.Marshal(event)
		return plainJSON(text), err
	case event.Kind == "alert":
		return decoded(event, alertEventText)
	case event.Kind == "mapping":
		return decoded(event, mappingEventText)
	case event.Kind == "audit":
		return decoded(event, auditEventText)
	case event.Kind == "refusal":
		return decoded(event, refusalEventText)
	}
	return "", nil
}

func alertEventText(a apitypes.Alert) string {
	return fmt.Sprintf("%s  alert    %s: %s", timestamp(a.Time), a.Type, a.Message)
}

func mappingEventText(r apitypes.Revision) string {
	cause := r.Cause + either(r.ETR != "", " by "+r.ETR, "")
	return fmt.Sprintf("%s  mapping  %s %s: %s", timestamp(r.Time), inInstance(r.EID, r.Instance), cause, resultText(r))
}

func auditEventText(entry apitypes.AuditEntry) string {
	return fmt.Sprintf("%s  audit    %s: %s", timestamp(entry.Time), entry.Actor, auditText(entry))
}

func refusalEventText(r apitypes.Refusal) string {
	who := cmp.Or(r.Site, r.Subscriber, "(unmatched)")
	return fmt.Sprintf("%s  refusal  %s %s", timestamp(r.Time), who, refusalText(r))
}

func decoded[T any](event client.Event, text func(T) string) (string, error) {
	var value T
	err := json.Unmarshal(event.Data, &value)
	return plain(text(value)), err
}
