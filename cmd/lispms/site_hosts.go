package main

import (
	"net/url"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
)

func siteHostsCommand() *cli.Command {
	return apiCommand{
		use:   "hosts SITE [EID]",
		usage: "list a site's registered hosts and prefixes, with their ETR and age",
		help: "EID keeps the list to that prefix. AGE is how long the host has been at that ETR.\n\n" + examples(
			"lispms site hosts leaf-b",
			"lispms site hosts leaf-b 203.0.113.0/28 --etr 192.0.2.3",
		),
		flags: []cli.Flag{instanceFlag(), textFlag("etr", "only those registered from `ADDRESS`"), limitFlag("")},
		run:   listHosts,
	}.build()
}

var hostTable = table[apitypes.Registration]{
	header: "EID  INSTANCE  ETR  ROLE  AGE  LAST REGISTER",
	rows: func(p page, host apitypes.Registration) {
		for _, etr := range host.ETRs {
			age := "-"
			if etr.Since != nil {
				age = max(time.Since(*etr.Since), 0).Round(time.Second).String()
			}
			p.row(host.EID, decimal(host.Instance), atNode(etr.Address, etr.Node), roleText(etr), age, ago(&etr.LastRegister))
		}
	},
}

func listHosts(c *cli.Context, server *client.Client) error {
	site := c.Args().First()
	query, err := tableQuery(c, c.Args().Get(1))
	if err != nil {
		return err
	}
	items := client.List[apitypes.Registration](c.Context, server, "/sites/"+url.PathEscape(site)+"/hosts", query)
	filtered := c.NArg() > 1 || c.IsSet("etr") || c.IsSet("instance")
	return hostTable.list(c, items, either(filtered, "No host matches.", "Site "+site+" has registered nothing."))
}
