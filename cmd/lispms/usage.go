package main

import (
	"cmp"
	"fmt"
	"iter"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
)

const (
	countsHeader = "PACKETS  BYTES  REPLIES  DROPS"
	noUsage      = "No use of the relay on these days."
)

func usageCommand() *cli.Command {
	return apiCommand{
		use:   "usage [SUBSCRIBER]",
		usage: "show the use of the relay by subscriber or customer, and by day or month",
		help: "Days and months are in UTC. The second example is last month's bill.\n\n" + examples(
			"lispms usage",
			"lispms usage --month last --by customer",
			"lispms usage --month this --top 10",
			"lispms usage leaf-a --from 2030-01-01 --to 2030-01-31 --csv > january.csv",
		),
		flags: []cli.Flag{
			textFlag("subscriber", "only that of `SUBSCRIBER`, the same as the argument"),
			textFlag("customer", "only what was counted for `CUSTOMER`"),
			textFlag("month", "only `MONTH`: this, last, or one such as 2030-01"),
			textFlag("from", "start with `DAY` (default: 30 days before the last; by month, 12 months)"),
			textFlag("to", "end with `DAY` (default: today)"),
			choiceFlag("by", "a line for each `KIND`", "", "subscriber", "customer"),
			choiceFlag("period", "a line for each `PERIOD` (default: month with --month, else day)", "", "day", "month", "all"),
			textFlag("top", "only the `N` that used the most bytes, and the total"),
			switchFlag("this-node", "in a cluster, leave out what the other nodes relayed"),
			switchFlag("csv", "print CSV"),
		},
		run: showUsage,
	}.build()
}

func showUsage(c *cli.Context, server *client.Client) error {
	query := flagsAsQuery(c, "customer", "month", "from", "to", "by", "period", "top")
	query["subscriber"] = c.String("subscriber") + c.Args().First()
	if c.Bool("this-node") {
		query["this_node"] = "true"
	}
	isReport := query["month"]+query["by"]+query["period"]+query["top"] != ""
	switch {
	case c.IsSet("subscriber") && c.NArg() > 0:
		return usageError(c, "expected one subscriber")
	case c.Bool("csv") && c.Bool("json"):
		return usageError(c, "expected --csv or --json, not both")
	case c.Bool("csv") && c.IsSet("top"):
		return usageError(c, "expected --csv or --top, not both")
	case isReport:
		return showUsageReport(c, server, query)
	case c.Bool("csv"):
		return server.UsageCSV(c.Context, query, c.App.Writer)
	}
	usageTable := table[apitypes.Usage]{
		header: "DAY  SUBSCRIBER  " + countsHeader,
		rows:   func(p page, u apitypes.Usage) { countsRow(p, u.Day, u.Subscriber, u.Counts) },
	}
	return usageTable.list(c, client.List[apitypes.Usage](c.Context, server, "/usage", query), noUsage)
}

func countsRow(p page, first, second string, n apitypes.Counts) {
	p.row(first, second, decimal(n.Packets), decimal(n.Bytes), decimal(n.Replies), decimal(n.Drops))
}

func userOf(line apitypes.UsageLine) string {
	return cmp.Or(line.Subscriber, line.Customer, "(no customer)")
}

func showUsageReport(c *cli.Context, server *client.Client, query client.Query) error {
	query["period"] = cmp.Or(query["period"], either(query["month"] != "", "month", "day"))
	users := strings.ToUpper(cmp.Or(query["by"], "subscriber"))
	switch {
	case query["top"] != "":
		return showTopUsers(c, server, query, users)
	case c.Bool("csv"):
		return server.UsageReportCSV(c.Context, query, c.App.Writer)
	}
	periods := either(query["period"] == "all", "DAYS", strings.ToUpper(query["period"]))
	reportTable := table[apitypes.UsageLine]{
		header: periods + "  " + users + "  " + countsHeader,
		rows: func(p page, line apitypes.UsageLine) {
			countsRow(p, cmp.Or(line.Period, "all"), userOf(line), line.Counts)
		},
	}
	lines := client.List[apitypes.UsageLine](c.Context, server, "/usage/report", query)
	if !c.Bool("json") {
		lines = withTotal(lines)
	}
	return reportTable.list(c, lines, noUsage)
}

// withTotal ends the lines, if there are any, with their sum.
func withTotal(lines iter.Seq2[apitypes.UsageLine, error]) iter.Seq2[apitypes.UsageLine, error] {
	return func(yield func(apitypes.UsageLine, error) bool) {
		var sum apitypes.Counts
		for line, err := range lines {
			if !yield(line, err) {
				return
			}
			sum.Packets += line.Packets
			sum.Bytes += line.Bytes
			sum.Replies += line.Replies
			sum.Drops += line.Drops
		}
		if sum != (apitypes.Counts{}) {
			yield(apitypes.UsageLine{Period: "Total", Subscriber: "-", Counts: sum}, nil)
		}
	}
}

func showTopUsers(c *cli.Context, server *client.Client, query client.Query, users string) error {
	summary, err := client.Get[apitypes.UsageSummary](c.Context, server, "/usage/summary", query)
	if err != nil {
		return err
	}
	return show(c, summary, func(p page, s apitypes.UsageSummary) {
		p.line("From %s to %s:", s.From, s.To)
		p.row(strings.Fields("RANK " + users + " " + countsHeader)...)
		for i, line := range s.Top {
			countsRow(p, fmt.Sprint(i+1), userOf(line), line.Counts)
		}
		countsRow(p, "Total", "-", s.Total)
	})
}
