package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/lisp"
)

func mappingCommand() *cli.Command {
	aboutEID := func(verb, usage, example string, run func(*cli.Context, *client.Client, lisp.EID) error, flags ...cli.Flag) *cli.Command {
		return remote{verb + " EID", usage, examples("lispms mapping " + verb + " " + example), append(flags, instanceFlag()), func(c *cli.Context, server *client.Client) error {
			eid, err := parseEID(c, c.Args().First())
			if err != nil {
				return err
			}
			return run(c, server, eid)
		}}.command()
	}
	return group("mapping", "read the mapping table, and manage static mappings", append([]*cli.Command{
		remote{"list [EID]", "list all mappings, or those within a prefix",
			examples("lispms mapping list", "lispms mapping list 10.0.0.0/8 --instance 7", "lispms mapping list --site leaf-b --json"),
			[]cli.Flag{
				instanceFlag(), textFlag("site", "only those of `SITE`"), textFlag("etr", "only those registered from `ADDRESS`"),
				switchFlag("static", "list the static mappings as configured"), limitFlag(""),
			}, listMappings}.command(),
		aboutEID("show", "show one prefix, and what each ETR says of it", "203.0.113.0/24", showMapping),
		aboutEID("lookup", "show the answer that a Map-Request would get", "203.0.113.7", lookUpMapping),
		aboutEID("history", "show what changed in each revision of a prefix", "203.0.113.0/24", showHistory, limitFlag("")),
	}, staticMappingCommands()...)...)
}

func listMappings(c *cli.Context, server *client.Client) error {
	if c.Bool("static") {
		return listStaticMappings(c, server)
	}
	query := client.Query{"site": c.String("site"), "etr": c.String("etr")}
	if c.NArg() > 0 {
		eid, err := parseEID(c, c.Args().First())
		if err != nil {
			return err
		}
		query["within"] = eid.String()
	} else if c.IsSet("instance") {
		instance, err := number(c, "instance")
		if err != nil {
			return err
		}
		query["instance"] = decimal(instance)
	}
	return table[apitypes.Registration]{"EID  INSTANCE  SITE  VERSION  TTL  LOCATORS", func(p page, r apitypes.Registration) {
		p.row(r.EID, decimal(r.Instance), cmp.Or(r.Site, "(static)"), orDash(nonZero(r.Version)), decimal(r.TTLMinutes)+"m", recordText(r.Record))
	}}.list(c, client.List[apitypes.Registration](c.Context, server, "/registrations", query), "No mappings.")
}

func recordText(r apitypes.Record) string {
	return cmp.Or(locatorsText(r.Locators), "none; action: "+r.Action)
}

func locatorsText(locators []apitypes.Locator) string {
	return commas(each(locators, func(l apitypes.Locator) string {
		return fmt.Sprintf("%s (%d/%d%s%s)", l.RLOC, l.Priority, l.Weight, either(l.Reachable, "", ", down"), either(l.GPE, ", GPE", ""))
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
		p.field("Revision", decimal(r.Revision))
		etrTable.section(p, "ETRs", r.ETRs)
	})
}

func printRecord(p page, r apitypes.Record) {
	p.field("Prefix", inInstance(r.EID, r.Instance))
	p.field("Locators", recordText(r))
	p.field("Version", nonZero(r.Version))
	p.field("TTL", decimal(r.TTLMinutes)+"m")
}

var etrTable = table[apitypes.ETR]{"ETR  ROLE  LAST REGISTER  KEY  VERSION  LOCATORS", func(p page, etr apitypes.ETR) {
	role := etr.Role + either(etr.Confirmed, "", ", unconfirmed") + either(etr.ProxyReply, ", proxy reply", "") + either(etr.Merge, ", merge", "")
	p.row(atNode(etr.Address, etr.Node), role, ago(&etr.LastRegister), orDash(etr.Key), orDash(nonZero(etr.Version)), locatorsText(etr.Locators))
}}

func lookUpMapping(c *cli.Context, server *client.Client, eid lisp.EID) error {
	answer, err := client.Get[apitypes.Lookup](c.Context, server, "/lookup", client.Query{"eid": eid.String()})
	if err != nil {
		return err
	}
	return show(c, answer, func(p page, answer apitypes.Lookup) {
		switch {
		case answer.Peer != "" && len(answer.Records) == 0:
			p.line("%s is handed to peer %s, and is not cached: a Map-Request would wait for a lookup there.", eid, answer.Peer)
		case answer.Peer != "":
			p.line("%s is handed to peer %s, whose answer is cached.", eid, answer.Peer)
		case answer.Match != nil:
			p.line("%s is mapped by %s.", eid, either(answer.Match.Site == "", "a static mapping", "site "+answer.Match.Site))
		case answer.Owner != "":
			p.line("%s has no mapping: site %s has not registered it.", eid, answer.Owner)
		default:
			p.line("%s has no mapping, and belongs to no site.", eid)
		}
		for _, record := range answer.Records {
			p.line("")
			printRecord(p, record)
		}
	})
}

func showHistory(c *cli.Context, server *client.Client, eid lisp.EID) error {
	return table[apitypes.Revision]{"REVISION  TIME  CAUSE  WHO  CHANGES", func(p page, r apitypes.Revision) {
		p.row(decimal(r.Revision), timestamp(r.Time), r.Cause, orDash(r.ETR), cmp.Or(strings.Join(r.Changes, "; "), resultText(r)))
	}}.list(c, client.List[apitypes.Revision](c.Context, server, "/history", client.Query{"eid": eid.String()}), "There is no history of exactly "+eid.String()+".")
}

func resultText(r apitypes.Revision) string {
	if r.Record == nil {
		return "no mapping"
	}
	return recordText(*r.Record)
}
