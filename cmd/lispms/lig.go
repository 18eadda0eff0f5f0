package main

import (
	"fmt"
	"io"
	"net/netip"
	"text/tabwriter"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/tool/lig"
)

func ligCommand() *cli.Command {
	return &cli.Command{
		Name:      "lig",
		Usage:     "ask a Map-Resolver for the mapping of an EID",
		ArgsUsage: "EID",
		Description: "An EID is an IPv4, IPv6 or MAC address or prefix, nsh:PATH.INDEX or name:TEXT.\n\n" + examples(
			"lispms lig 203.0.113.7 --resolver 192.0.2.1",
			"lispms lig 203.0.113.7 --resolver lisp.example.net",
			"lispms lig 2001:db8:b::7 --instance 7 --json",
			"lispms lig name:printer --timeout 10s",
			"lispms lig 203.0.113.7 --watch --secret-file pubsub.key"),
		Flags: []cli.Flag{
			&cli.StringFlag{
				Name:    "resolver",
				Aliases: []string{"r"},
				Value:   "127.0.0.1",
				Usage:   "ask the Map-Resolver at `ADDRESS`, or that of a domain or host name, with an optional port",
			},
			&cli.StringSliceFlag{
				Name:        "name-server",
				Usage:       "look names up at `ADDRESS`, with an optional port",
				DefaultText: "the system's",
			},
			// A string, since the library's numbers read 010 as octal.
			&cli.StringFlag{Name: "instance", Aliases: []string{"i"}, Usage: "look in instance `N`", DefaultText: "0"},
			&cli.DurationFlag{
				Name:  "timeout",
				Value: 3 * time.Second,
				Usage: "give up after `DURATION`, asking again each second",
			},
			&cli.BoolFlag{Name: "watch", Usage: "subscribe, and print each change until interrupted"},
			&cli.StringFlag{
				Name:      "secret-file",
				TakesFile: true,
				Usage:     "with --watch, read the subscriber's key from `FILE`",
			},
			&cli.StringFlag{Name: "key-id", Value: "0", Usage: "with --watch, the key has the ID `N`"},
			&cli.StringFlag{
				Name:        "xtr-id",
				Usage:       "with --watch, subscribe under the xTR-ID `HEX`",
				DefaultText: "a random one",
			},
			jsonFlag(),
		},
		Action: lookUp,
	}
}

func lookUp(c *cli.Context) error {
	query, err := ligQuery(c)
	if err != nil {
		return err
	}
	if c.Bool("watch") {
		return watchEID(c, query)
	}
	if c.IsSet("secret-file") || c.IsSet("key-id") || c.IsSet("xtr-id") {
		return usageError(c, "--secret-file, --key-id and --xtr-id need --watch")
	}
	answer, err := askResolver(c, query)
	if err != nil {
		return err
	}
	if c.Bool("json") {
		return printJSON(c, answer)
	}
	return printAnswer(c.App.Writer, answer)
}

func askResolver(c *cli.Context, q lig.Query) (answer *lig.Answer, err error) {
	var nameServers []netip.AddrPort
	for _, text := range c.StringSlice("name-server") {
		server, err := discover.ParseAddress(text, discover.NameServerPort)
		if err != nil {
			return nil, usageError(c, "--name-server: %v", err)
		}
		nameServers = append(nameServers, server)
	}
	name, isName := discover.ParseName(c.String("resolver"), discover.Control)
	if isName {
		return lig.LookupByName(c.Context, q, name, nameServers)
	}
	if q.Resolver, err = lig.ParseResolver(c.String("resolver")); err != nil {
		return nil, usageError(c, "--resolver: %v; a domain or host name also does", err)
	}
	return lig.Lookup(c.Context, q)
}

func ligQuery(c *cli.Context) (q lig.Query, err error) {
	if c.NArg() != 1 {
		return q, usageError(c, "expected one EID")
	}
	if q.EID, err = parseEID(c, c.Args().First()); err != nil {
		return q, err
	}
	q.Timeout = c.Duration("timeout")
	if q.Timeout <= 0 {
		return q, usageError(c, "--timeout: expected a duration above zero, such as 3s")
	}
	return q, nil
}

func printAnswer(out io.Writer, answer *lig.Answer) error {
	heading := fmt.Sprintf("Map-Reply for %s from %s in %.2f ms", answer.EID, answer.From, answer.RTTMillis)
	return printRecords(out, heading, answer.Records, false)
}

func printRecords(out io.Writer, heading string, records []lig.Record, published bool) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, heading)
	if len(records) == 0 {
		fmt.Fprintln(table, "\nIt holds no record.")
	}
	for _, record := range records {
		if published && record.TTLMinutes == 0 {
			fmt.Fprintf(table, "\n%s, withdrawn\n", record.EID)
			continue
		}
		fmt.Fprintf(table, "\n%s, ttl %d min", record.EID, record.TTLMinutes)
		if record.Version != 0 {
			fmt.Fprintf(table, ", version %d", record.Version)
		}
		if record.Authoritative {
			fmt.Fprint(table, ", authoritative")
		}
		if len(record.Locators) == 0 {
			fmt.Fprintf(table, "\n  no locators; action: %s\n", record.Action)
			continue
		}
		fmt.Fprintln(table, "\n  LOCATOR\tPRIORITY\tWEIGHT\tSTATE")
		for _, locator := range record.Locators {
			printLocator(table, locator)
		}
	}
	return table.Flush()
}

func printLocator(table io.Writer, locator lig.Locator) {
	address := "(no IP address)"
	if locator.RLOC.IsValid() {
		address = locator.RLOC.String()
	}
	if locator.AltRLOC.IsValid() {
		address += ", " + locator.AltRLOC.String()
	}
	if len(locator.Hops) > 0 {
		address = apitypes.PathText(apitypes.Texts(locator.Hops))
	}
	state := either(locator.Reachable, "up", "down")
	if locator.GPE {
		state += ", GPE"
	}
	fmt.Fprintf(table, "  %s\t%d\t%d\t%s\n", address, locator.Priority, locator.Weight, state)
}
