package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/lisp"
)

func mappingCommand() *cli.Command {
	list := apiCommand{
		use:   "list [EID]",
		usage: "list all mappings, or those within a prefix",
		help: examples(
			"lispms mapping list",
			"lispms mapping list 10.0.0.0/8 --instance 7",
			"lispms mapping list --site leaf-b --json",
		),
		flags: []cli.Flag{
			instanceFlag(),
			textFlag("site", "only those of `SITE`"),
			textFlag("etr", "only those registered from `ADDRESS`"),
			switchFlag("static", "list the static mappings as configured"),
			limitFlag(""),
		},
		run: listMappings,
	}
	commands := []*cli.Command{
		list.build(),
		eidCommand("show", "show one prefix, and what each ETR says of it", "203.0.113.0/24", showMapping),
		eidCommand("lookup", "show the answer that a Map-Request would get", "203.0.113.7", lookUpMapping),
		eidCommand("history", "show what changed in each revision of a prefix", "203.0.113.0/24", showHistory,
			limitFlag(""), switchFlag("more-specifics", "include them even if the prefix has a history of its own")),
	}
	commands = append(commands, staticMappingCommands()...)
	return group("mapping", "read the mapping table, and manage static mappings", commands...)
}

type eidAction func(*cli.Context, *client.Client, lisp.EID) error

// eidCommand makes a subcommand of mapping whose one argument is an EID.
func eidCommand(verb, usage, sampleEID string, run eidAction, flags ...cli.Flag) *cli.Command {
	return apiCommand{
		use:   verb + " EID",
		usage: usage,
		help:  examples("lispms mapping " + verb + " " + sampleEID),
		flags: append(flags, instanceFlag()),
		run: func(c *cli.Context, server *client.Client) error {
			eid, err := parseEID(c, c.Args().First())
			if err != nil {
				return err
			}
			return run(c, server, eid)
		},
	}.build()
}

func listMappings(c *cli.Context, server *client.Client) error {
	if c.Bool("static") {
		return listStaticMappings(c, server)
	}
	query, err := tableQuery(c, c.Args().First())
	if err != nil {
		return err
	}
	query["site"] = c.String("site")
	registrationTable := table[apitypes.Registration]{
		header: "EID  INSTANCE  SITE  VERSION  TTL  LOCATORS",
		rows: func(p page, r apitypes.Registration) {
			p.row(r.EID, decimal(r.Instance), siteText(r), orDash(nonZero(r.Version)),
				decimal(r.TTLMinutes)+"m", recordText(r.Record)+natNote(r))
		},
	}
	items := client.List[apitypes.Registration](c.Context, server, "/registrations", query)
	filtered := c.NArg() > 0 || slices.ContainsFunc([]string{"site", "etr", "instance"}, c.IsSet)
	return registrationTable.list(c, items, either(filtered, "No mapping matches.", "No mappings."))
}

// tableQuery reads the flags --etr and --instance, and a prefix that may be "".
func tableQuery(c *cli.Context, within string) (client.Query, error) {
	query := client.Query{"etr": c.String("etr")}
	if within != "" {
		eid, err := parseEID(c, within)
		query["within"] = eid.String()
		return query, err
	}
	if c.IsSet("instance") {
		instance, err := number(c, "instance")
		query["instance"] = decimal(instance)
		return query, err
	}
	return query, nil
}

func roleText(etr apitypes.ETR) string {
	return either(etr.Overridden, "overridden", etr.Role) + either(etr.Confirmed, "", ", unconfirmed")
}

func siteText(r apitypes.Registration) string {
	if r.Overrides != "" {
		return "(static; " + r.Overrides + " is overridden)"
	}
	return cmp.Or(r.Site, "(static)") + either(r.Unconfirmed, " (unconfirmed)", "")
}

func recordText(r apitypes.Record) string {
	return cmp.Or(locatorsText(r.Locators), "none; action: "+r.Action)
}

func locatorsText(locators []apitypes.Locator) string {
	return commas(each(locators, func(l apitypes.Locator) string {
		remarks := either(l.Reachable, "", ", down") + either(l.GPE, ", GPE", "")
		remarks += either(l.Probe == "", "", ", "+l.Probe)
		return fmt.Sprintf("%s (%d/%d%s)", l.Place(), l.Priority, l.Weight, remarks)
	}))
}

func showMapping(c *cli.Context, server *client.Client, eid lisp.EID) error {
	registration, err := server.Registration(c.Context, eid)
	if err != nil {
		return err
	}
	return show(c, registration, func(p page, r apitypes.Registration) {
		printRecord(p, r.Record)
		p.field("Site", cmp.Or(r.Site, "none; a static mapping answers"))
		p.field("Overridden site", r.Overrides)
		p.field("Revision", decimal(r.Revision))
		etrTable.section(p, "ETRs", r.ETRs)
		bindingTable.section(p, bindingsTitle, bindingsOf(r))
	})
}

func printRecord(p page, r apitypes.Record) {
	p.field("Prefix", inInstance(r.EID, r.Instance))
	p.field("Locators", recordText(r))
	p.field("Version", nonZero(r.Version))
	p.field("TTL", decimal(r.TTLMinutes)+"m")
}

var etrTable = table[apitypes.ETR]{
	header: "ETR  ROLE  LAST REGISTER  KEY  VERSION  LOCATORS",
	rows: func(p page, etr apitypes.ETR) {
		role := roleText(etr) + either(etr.ProxyReply, ", proxy reply", "") + either(etr.Merge, ", merge", "")
		p.row(atNode(etr.Address, etr.Node), role, ago(&etr.LastRegister), orDash(etr.Key),
			orDash(nonZero(etr.Version)), locatorsText(etr.Locators))
	},
}

func lookUpMapping(c *cli.Context, server *client.Client, eid lisp.EID) error {
	answer, err := client.Get[apitypes.Lookup](c.Context, server, "/lookup", client.Query{"eid": eid.String()})
	if err != nil {
		return err
	}
	return show(c, answer, func(p page, answer apitypes.Lookup) {
		switch {
		case answer.Peer != "" && len(answer.Records) == 0:
			p.line("%s is handed to peer %s, and is not cached: a Map-Request would wait for a lookup there.",
				eid, answer.Peer)
		case answer.Peer != "":
			p.line("%s is handed to peer %s, whose answer is cached.", eid, answer.Peer)
		case answer.Match != nil && answer.Match.Overrides != "":
			p.line("%s is mapped by a static mapping; the registration of site %s is overridden.",
				eid, answer.Match.Overrides)
		case answer.Match != nil:
			p.line("%s is mapped by %s.",
				eid, either(answer.Match.Site == "", "a static mapping", "site "+siteText(*answer.Match)))
		case answer.OwnerSuspended:
			p.line("%s has no mapping: the customer of its site %s is suspended.", eid, answer.Owner)
		case answer.OwnerDisabled:
			p.line("%s has no mapping: its site %s is disabled.", eid, answer.Owner)
		case answer.Owner != "":
			p.line("%s has no mapping: site %s has not registered it.", eid, answer.Owner)
		case len(answer.OtherInstances) > 0:
			p.line("%s has no mapping in instance %d, but %s. Choose the instance with --instance.",
				eid, eid.Instance(), strings.Join(apitypes.Texts(answer.OtherInstances), ", and "))
		case coversOnlyAPart(answer, eid):
			p.line("No mapping or site covers all of %s.", eid)
		default:
			p.line("%s has no mapping, and belongs to no site.", eid)
		}
		if coversOnlyAPart(answer, eid) {
			p.line("The answer is for a part of it; \"lispms mapping list %s\" shows what is mapped within.", eid)
		}
		for _, record := range answer.Records {
			p.line("")
			printRecord(p, record)
		}
		if answer.Match != nil {
			bindingTable.section(p, bindingsTitle, bindingsOf(*answer.Match))
		}
	})
}

// coversOnlyAPart reports whether an answer is narrower than the prefix that was asked for.
func coversOnlyAPart(answer apitypes.Lookup, asked lisp.EID) bool {
	if len(answer.Records) == 0 {
		return false
	}
	answered, err := lisp.ParseEID(answer.Records[0].EID)
	return err == nil && answered.Bits() > asked.Bits()
}

func showHistory(c *cli.Context, server *client.Client, eid lisp.EID) error {
	revisionTable := table[apitypes.Revision]{
		header: "REVISION  TIME  CAUSE  WHO  PREFIX  CHANGES",
		rows: func(p page, r apitypes.Revision) {
			p.row(decimal(r.Revision), timestamp(r.Time), r.Cause, orDash(r.ETR), inInstance(r.EID, r.Instance),
				cmp.Or(strings.Join(r.Changes, "; "), resultText(r)))
		},
	}
	query := client.Query{"eid": eid.String(), "more_specifics": either(c.Bool("more-specifics"), "true", "")}
	items := client.List[apitypes.Revision](c.Context, server, "/history", query)
	return revisionTable.list(c, items, "There is no history of "+eid.String()+
		" or its more-specifics; \"lispms mapping lookup\" finds the prefix that covers it.")
}

func resultText(r apitypes.Revision) string {
	if r.Record == nil {
		return "no mapping"
	}
	return recordText(*r.Record)
}
