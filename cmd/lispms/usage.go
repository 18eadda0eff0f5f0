package main

import (
	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
)

func usageCommand() *cli.Command {
	return apiCommand{
		use:   "usage [SUBSCRIBER]",
		usage: "show the use of the relay by subscriber and day",
		help: "Days are in UTC.\n\n" + examples(
			"lispms usage",
			"lispms usage leaf-a --from 2030-01-01 --to 2030-01-31 --csv > january.csv",
		),
		flags: []cli.Flag{
			textFlag("subscriber", "only that of `SUBSCRIBER`, the same as the argument"),
			textFlag("from", "start with `DAY` (default: 30 days before the last)"),
			textFlag("to", "end with `DAY` (default: today)"),
			switchFlag("this-node", "in a cluster, leave out what the other nodes relayed"),
			switchFlag("csv", "print CSV"),
		},
		run: showUsage,
	}.build()
}

func showUsage(c *cli.Context, server *client.Client) error {
	query := client.Query{
		"subscriber": c.String("subscriber") + c.Args().First(),
		"from":       c.String("from"),
		"to":         c.String("to"),
	}
	if c.Bool("this-node") {
		query["this_node"] = "true"
	}
	switch {
	case c.IsSet("subscriber") && c.NArg() > 0:
		return usageError(c, "expected one subscriber")
	case c.Bool("csv") && c.Bool("json"):
		return usageError(c, "expected --csv or --json, not both")
	case c.Bool("csv"):
		return server.UsageCSV(c.Context, query, c.App.Writer)
	}
	usageTable := table[apitypes.Usage]{
		header: "DAY  SUBSCRIBER  PACKETS  BYTES  REPLIES  DROPS",
		rows: func(p page, u apitypes.Usage) {
			p.row(u.Day, u.Subscriber, decimal(u.Packets), decimal(u.Bytes), decimal(u.Replies), decimal(u.Drops))
		},
	}
	items := client.List[apitypes.Usage](c.Context, server, "/usage", query)
	return usageTable.list(c, items, "No use of the relay on these days.")
}
