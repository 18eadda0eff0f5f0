package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
)

func auditCommand() *cli.Command {
	return remote{"audit", "show who changed what, newest first", examples("lispms audit", "lispms audit --limit 0 --json"),
		[]cli.Flag{limitFlag("50")}, showAudit}.command()
}

func showAudit(c *cli.Context, server *client.Client) error {
	return table[apitypes.AuditEntry]{"TIME  WHO  FROM  WHAT", func(p page, entry apitypes.AuditEntry) {
		p.row(timestamp(entry.Time), entry.Actor, orDash(entry.Source), auditText(entry))
	}}.list(c, client.List[apitypes.AuditEntry](c.Context, server, "/audit", nil), "Nothing has been changed.")
}

func auditText(entry apitypes.AuditEntry) string {
	what := strings.TrimSpace(entry.Action + " " + entry.Kind + " " + entry.Name)
	return what + either(len(entry.Changes) > 0, ": ", "") + strings.Join(entry.Changes, "; ")
}

func eventsCommand() *cli.Command {
	return remote{"events", "follow changes and refusals as they happen",
		"It runs until it is stopped. --json prints one object on each line.\n\n" + examples("lispms events", "lispms events --kind refusal --json"),
		[]cli.Flag{choiceFlag("kind", "only events of `KIND`", "", "mapping", "audit", "refusal")}, followEvents}.command()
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
	case event.Kind == "mapping":
		return decoded(event, func(r apitypes.Revision) string {
			return fmt.Sprintf("%s  mapping  %s %s%s: %s", timestamp(r.Time), inInstance(r.EID, r.Instance), r.Cause, either(r.ETR != "", " by "+r.ETR, ""), resultText(r))
		})
	case event.Kind == "audit":
		return decoded(event, func(entry apitypes.AuditEntry) string {
			return fmt.Sprintf("%s  audit    %s: %s", timestamp(entry.Time), entry.Actor, auditText(entry))
		})
	case event.Kind == "refusal":
		return decoded(event, func(r apitypes.Refusal) string {
			return fmt.Sprintf("%s  refusal  %s %s", timestamp(r.Time), cmp.Or(r.Site, r.Subscriber, "(unmatched)"), refusalText(r))
		})
	}
	return "", nil
}

func decoded[T any](event client.Event, text func(T) string) (string, error) {
	var value T
	err := json.Unmarshal(event.Data, &value)
	return plain(text(value)), err
}
