package main

import (
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
)

func alertsCommand() *cli.Command {
	return apiCommand{
		use:   "alerts",
		usage: "show what has gone wrong and come right, newest first",
		help: "\"lispms events --kind alert\" follows them as they happen.\n\n" + examples(
			"lispms alerts",
			"lispms alerts --type site.down --limit 0 --json",
		),
		flags: []cli.Flag{
			textFlag("type", "only events of `TYPE`, such as site.down"),
			textFlag("site", "only events of the site `NAME`"),
			textFlag("customer", "only events of the customer `NAME`"),
			limitFlag("50"),
		},
		run: showAlerts,
	}.build()
}

var alertTable = table[apitypes.Alert]{
	header: "TIME  TYPE  CUSTOMER  WHAT",
	rows: func(p page, a apitypes.Alert) {
		p.row(timestamp(a.Time), a.Type, orDash(a.Customer), a.Message)
	},
}

func showAlerts(c *cli.Context, server *client.Client) error {
	query := client.Query{"type": c.String("type"), "site": c.String("site"), "customer": c.String("customer")}
	return alertTable.list(c, client.List[apitypes.Alert](c.Context, server, "/alerts", query), "There are no alerts.")
}

var webhookTable = table[apitypes.Webhook]{
	header: "WEBHOOK  PENDING  DELIVERED  DROPPED  STATE",
	rows: func(p page, w apitypes.Webhook) {
		state := either(w.Error == "", w.State, strings.ToUpper(w.State)+": "+w.Error)
		p.row(w.Name, decimal(w.Pending), decimal(w.Delivered), decimal(w.Dropped), state)
	},
}
