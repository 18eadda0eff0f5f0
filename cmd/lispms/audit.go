package main

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
)

func auditCommand() *cli.Command {
	kinds := []string{"customer", "site", "subscriber", "mapping", "token", "peer", "database"}
	actions := []string{"create", "change", "delete", "bulk", "flush", "sign_in", "backup", "export"}
	return apiCommand{
		use:   "audit",
		usage: "show who changed what, newest first",
		help: "A TIME is a day in UTC, a time such as 2030-01-31T12:00:00Z, or an age such as 24h.\n\n" + examples(
			"lispms audit",
			"lispms audit --kind site --name leaf-a",
			"lispms audit --actor admin.token --from 24h",
			"lispms audit --limit 0 --json",
		),
		flags: []cli.Flag{
			choiceFlag("kind", "only objects of `KIND`", "", kinds...),
			textFlag("name", "only the object `NAME`, also inside a bulk change"),
			textFlag("customer", "only the objects of `CUSTOMER`"),
			textFlag("actor", "only what the token `NAME` did"),
			choiceFlag("action", "only `ACTION`", "", actions...),
			textFlag("from", "start at `TIME`"),
			textFlag("to", "end with `TIME`"),
			textFlag("objects", "list the objects of the bulk change `ID`"),
			limitFlag("50"),
		},
		run: showAudit,
	}.build()
}

func showAudit(c *cli.Context, server *client.Client) error {
	query := flagsAsQuery(c, "kind", "name", "customer", "actor", "action", "from", "to")
	if c.IsSet("objects") {
		return showAuditObjects(c, server, query)
	}
	auditEntryTable := table[apitypes.AuditEntry]{
		header: "TIME  WHO  FROM  WHAT",
		rows: func(p page, entry apitypes.AuditEntry) {
			p.row(timestamp(entry.Time), entry.Actor, orDash(entry.Source), auditText(entry))
		},
	}
	items := client.List[apitypes.AuditEntry](c.Context, server, "/audit", query)
	return auditEntryTable.list(c, items, either(len(query) > 0, "No entry matches.", "Nothing has been changed."))
}

func showAuditObjects(c *cli.Context, server *client.Client, query client.Query) error {
	for name := range query {
		if name != "customer" {
			return usageError(c, "expected --objects or --%s, not both", name)
		}
	}
	objectTable := table[apitypes.AuditObject]{
		header: "NAME  ACTION  CUSTOMER  CHANGES",
		rows: func(p page, o apitypes.AuditObject) {
			p.row(o.Name, o.Action, orDash(o.Customer), orDash(strings.Join(o.Changes, "; ")))
		},
	}
	path := "/audit/" + url.PathEscape(c.String("objects")) + "/objects"
	return objectTable.list(c, client.List[apitypes.AuditObject](c.Context, server, path, query), "")
}

// flagsAsQuery returns those of the flags that have a value.
func flagsAsQuery(c *cli.Context, names ...string) client.Query {
	query := client.Query{}
	for _, name := range names {
		if c.String(name) != "" {
			query[name] = c.String(name)
		}
	}
	return query
}

func auditText(entry apitypes.AuditEntry) string {
	what := strings.TrimSpace(entry.Action + " " + entry.Kind + " " + entry.Name)
	return what + either(len(entry.Changes) > 0, ": ", "") + strings.Join(entry.Changes, "; ") + bulkObjectsText(entry)
}

// bulkObjectsText names the objects that came with a bulk entry, and says how to get the rest.
func bulkObjectsText(entry apitypes.AuditEntry) string {
	if len(entry.Objects) == 0 {
		return ""
	}
	text := commas(each(entry.Objects, func(o apitypes.AuditObject) string { return o.Name }))
	more := entry.ObjectCount - len(entry.Objects)
	switch {
	case more > 0:
		text += fmt.Sprintf(" and %d more: lispms audit --objects %d", more, entry.ID)
	case entry.ObjectCount == 1 && len(entry.Objects[0].Changes) > 0:
		text += ": " + strings.Join(entry.Objects[0].Changes, "; ")
	}
	return " (" + text + ")"
}
