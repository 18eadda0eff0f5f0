package main

import (
	"cmp"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/object"
)

func staticMappingCommands() []*cli.Command {
	static := kind[apitypes.Mapping]{
		noun:     "mapping",
		argument: "EID",
		sample:   "198.51.100.128/25",
		locate: func(c *cli.Context, server *client.Client) (client.Object[apitypes.Mapping], error) {
			eid, err := parseEID(c, c.Args().First())
			return server.Mapping(eid), err
		},
		flags: mappingFlags,
		apply: editMapping,
		confirm: func(c *cli.Context, _, stored apitypes.Mapping, verb, what string) error {
			return confirm(c, stored, verb, what)
		},
	}
	return []*cli.Command{
		static.add("add a static mapping", examples(
			"lispms mapping add 198.51.100.128/25 --locator 192.0.2.9",
			"lispms mapping add 2001:db8:c::/48 --locator 192.0.2.9/1/100 --locator 192.0.2.10/2/100/gpe --ttl 1h",
			"lispms mapping add 10.0.0.0/8 --instance 7 --action drop")),
		static.set("lispms mapping set 198.51.100.128/25 --add-locator 192.0.2.10/2 --version 8"),
		static.remove("delete a static mapping", instanceFlag()),
	}
}

func mappingFlags(editing bool) []cli.Flag {
	return append(listFlags(editing, "locator", "map to `LOCATOR`, written ADDRESS[/PRIORITY[/WEIGHT]][/gpe]"),
		instanceFlag(),
		textFlag("action", "answer with `ACTION`, such as drop or natively-forward, in place of locators"),
		textFlag("version", "give it map-version `N`"),
		textFlag("ttl", "let ITRs cache it for `DURATION`, not 24h"),
		textFlag("description", "describe it with `TEXT`"))
}

func editMapping(e *editor, m *apitypes.Mapping) {
	// An action and locators exclude each other, so one replaces the other.
	if e.c.String("action") != "" {
		m.Locators = nil
	} else if e.c.IsSet("locator") || e.c.IsSet("add-locator") {
		m.Action = ""
	}
	parse := func(flag, text string) (object.Locator, error) { return parseLocator(e.c, flag, text) }
	identity := func(l object.Locator) string { return canonical(l.RLOC) }
	editList(e, "locator", &m.Locators, parse, identity)
	e.text("action", &m.Action)
	e.number("version", &m.Version)
	e.text("ttl", &m.TTL)
	e.text("description", &m.Description)
}

func parseLocator(c *cli.Context, flag, text string) (l object.Locator, err error) {
	text, l.GPE = strings.CutSuffix(strings.ToLower(text), "/gpe")
	parts := strings.SplitN(text, "/", 3)
	l.RLOC = parts[0]
	var numbers []int
	for _, part := range parts[1:] {
		n, err := parseNumber(c, flag, part)
		if err != nil {
			return l, usageError(c, "--%s: expected ADDRESS[/PRIORITY[/WEIGHT]][/gpe], found %q", flag, text)
		}
		numbers = append(numbers, int(n))
	}
	if len(numbers) > 0 {
		l.Priority = &numbers[0]
	}
	if len(numbers) > 1 {
		l.Weight = &numbers[1]
	}
	return l, nil
}

func listStaticMappings(c *cli.Context, server *client.Client) error {
	if c.IsSet("site") || c.IsSet("etr") || (c.IsSet("instance") && c.NArg() == 0) {
		return usageError(c, "--static can be narrowed by an EID only")
	}
	query := client.Query{}
	if c.NArg() > 0 {
		eid, err := parseEID(c, c.Args().First())
		if err != nil {
			return err
		}
		query["q"] = eid.String()
	}
	mappingTable := table[apitypes.Mapping]{
		header: "EID  ORIGIN  VERSION  TTL  LOCATORS  DESCRIPTION",
		rows: func(p page, m apitypes.Mapping) {
			locators := commas(each(m.Locators, func(l object.Locator) string { return l.RLOC }))
			p.row(inInstance(m.EID, m.Instance), m.Origin, orDash(nonZero(m.Version)), cmp.Or(m.TTL, "24h"),
				cmp.Or(locators, "none; action: "+m.Action), orDash(m.Description))
		},
	}
	items := client.List[apitypes.Mapping](c.Context, server, "/mappings", query)
	return mappingTable.list(c, items, either(c.NArg() > 0, "No static mapping matches.", "No static mappings."))
}
