package main

import (
	"cmp"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/object"
)

var sites = kind[apitypes.Site]{
	noun:     "site",
	argument: "SITE",
	sample:   "leaf-b",
	locate: func(c *cli.Context, server *client.Client) (client.Object[apitypes.Site], error) {
		return server.Site(c.Args().First()), nil
	},
	flags: siteFlags,
	apply: editSite,
	confirm: func(c *cli.Context, _, stored apitypes.Site, verb, what string) error {
		return confirm(c, stored, verb, what)
	},
}

func siteCommand() *cli.Command {
	disabled := func(site *apitypes.Site) *bool { return &site.Disabled }
	return group("site", "manage the networks that may register",
		apiCommand{
			use:   "list [SEARCH]",
			usage: "list sites and their prefixes",
			help: "SEARCH is part of a name or description, an EID, or an RLOC.\n\n" + examples(
				"lispms site list",
				"lispms site list --state not_up --sort last_heard --reverse",
				"lispms site list --rloc 192.0.2.3 --count",
				"lispms site list 203.0.113.7",
			),
			flags: ownedListFlags(
				[]string{"up", "not_up", "down", "nothing_received", "disabled", "unconfirmed", "overridden"},
				"state", "last_heard", "registered", "customer", "use"),
			run: listSites,
		}.build(),
		sites.show("show a site, and why it is down", printSite),
		siteHostsCommand(),
		siteAddCommand(),
		sites.set(
			"lispms site set leaf-b --add-prefix 2001:db8:b::/48",
			"lispms site set leaf-b --max-prefixes 100 --proxy-reply=false",
		),
		sites.toggle("enable", "let a site register again", disabled),
		sites.toggle("disable", "refuse a site, and withdraw its registrations", disabled),
		sites.remove("delete a site, withdraw its registrations, and take it off its subscriber"),
		siteKeyCommand(),
		siteConfigCommand(),
	)
}

func siteFlags(editing bool) []cli.Flag {
	return slices.Concat(listFlags(editing, "prefix", "let it register `EID`"), []cli.Flag{
		instanceFlag(),
		switchFlag("more-specifics",
			"also allow longer prefixes in those given"+either(editing, ", or in all if none is", "")),
		textFlag("customer", "make `CUSTOMER` its owner"),
		textFlag("description", "describe it with `TEXT`"),
	}, listFlags(editing, "allowed-rloc", "allow only locators in `PREFIX`"), []cli.Flag{
		textFlag("max-prefixes", "allow `N` registered prefixes; 0 is no limit"),
		switchFlag("proxy-reply", "answer Map-Requests for it even if its ETRs do not ask for that"),
		choiceFlag("replay-protection", "check nonces in `MODE`", "", "off", "strict"),
		&cli.BoolFlag{Name: "gleaning-bit", Value: true, Usage: "set the G bit on packets relayed to it"},
		switchFlag("gpe", "take all its locators to speak LISP-GPE"),
		switchFlag("no-subscriptions", "give routers that subscribe to its prefixes the ordinary answer"),
		switchFlag("disabled", "refuse its registrations"),
	})
}

func editSite(e *editor, site *apitypes.Site) {
	c := e.c
	before := slices.Clone(site.Prefixes)
	identity := func(p object.Prefix) string { return canonical(inInstance(p.EID, p.Instance)) }
	parse := func(_, text string) (object.Prefix, error) {
		eid, err := parseEID(c, text)
		prefix := object.Prefix{EID: eid.WithInstance(0).String(), Instance: eid.Instance()}
		// Naming a prefix again must not withdraw what is registered inside it.
		prefix.MoreSpecifics = slices.ContainsFunc(before, func(p object.Prefix) bool {
			return p.MoreSpecifics && identity(p) == identity(prefix)
		})
		e.boolean("more-specifics", &prefix.MoreSpecifics)
		return prefix, err
	}
	editList(e, "prefix", &site.Prefixes, parse, identity)
	if !c.IsSet("prefix") && !c.IsSet("add-prefix") {
		for i := range site.Prefixes {
			e.boolean("more-specifics", &site.Prefixes[i].MoreSpecifics)
		}
		if c.IsSet("instance") && !c.IsSet("remove-prefix") {
			e.keepError(usageError(c, "--instance applies to the prefixes given with it, and there are none"))
		}
	}
	if len(site.Prefixes) == 0 {
		e.keepError(usageError(c, "--prefix: expected at least one, such as 203.0.113.0/24"))
	}
	e.text("customer", &site.Customer)
	e.text("description", &site.Description)
	e.prefixes("allowed-rloc", &site.AllowedRLOCs)
	e.number("max-prefixes", &site.MaxPrefixes)
	e.boolean("proxy-reply", &site.ProxyReply)
	e.text("replay-protection", &site.ReplayProtection)
	e.boolean("gpe", &site.GPE)
	e.boolean("no-subscriptions", &site.NoSubscriptions)
	e.boolean("disabled", &site.Disabled)
	if c.IsSet("gleaning-bit") {
		site.GleaningBit = new(c.Bool("gleaning-bit"))
	}
}

func listSites(c *cli.Context, server *client.Client) error {
	warnOfHostBits(c, c.Args().First())
	showsCustomer := hasCustomers(c, server)
	showsUse := c.String("sort") == "registered" || c.String("sort") == "use"
	siteTable := table[apitypes.Site]{
		header: "SITE  " + either(showsCustomer, "CUSTOMER  ", "") + "STATE  " + either(showsUse, "REGISTERED  ", "") +
			"UP  LAST REGISTER  WHO  INSTANCE  PREFIX",
		rows: func(p page, site apitypes.Site) {
			status := cmp.Or(site.Status, &apitypes.SiteStatus{})
			ofSite := []string{site.Name}
			if showsCustomer {
				ofSite = append(ofSite, orDash(site.Customer))
			}
			ofSite = append(ofSite, siteStateText(status))
			if showsUse {
				ofSite = append(ofSite, decimal(status.Registered)+either(site.MaxPrefixes > 0, "/"+decimal(site.MaxPrefixes), ""))
			}
			if len(status.Prefixes) == 0 {
				p.row(append(ofSite, yesNo(false), "-", "-", "-", "-")...)
			}
			for _, prefix := range status.Prefixes {
				when, who := lastRegister(status, prefix)
				p.row(append(ofSite, upText(prefix), when, who, decimal(prefix.Instance), prefix.EID)...)
				clear(ofSite) // only a site's first row has these
			}
		},
	}
	ifEmpty := either(isFiltered(c), "No site matches.", "There are no sites. Add one with: lispms site add NAME --prefix EID")
	return siteTable.sortedList(c, server, "/sites", ownedListQuery(c), ifEmpty)
}

func printSite(p page, site apitypes.Site) {
	status := cmp.Or(site.Status, &apitypes.SiteStatus{})
	p.field("Site", site.Name)
	p.field("Customer", site.Customer)
	p.field("Description", site.Description)
	printHealth(p, siteStateText(status), status.Health)
	p.field("What to do", status.Advice)
	p.field("Subscriber", status.Subscriber)
	p.field("Registered prefixes", cmp.Or(useText(status.Limits.Named("max_prefixes")), decimal(status.Registered)))
	probed := each(status.Locators, func(l apitypes.ProbedLocator) string { return l.RLOC + " (" + l.Probe + ")" })
	p.field("Locators", commas(probed))
	p.field("Allowed locators", cmp.Or(commas(site.AllowedRLOCs), "any"))
	p.field("Proxy reply", either(site.ProxyReply, "always", "if the ETR asks"))
	p.field("Replay protection", cmp.Or(site.ReplayProtection, "off"))
	p.field("Gleaning bit", yesNo(site.GleaningBit == nil || *site.GleaningBit))
	p.field("GPE", yesNo(site.GPE))
	p.field("Subscriptions", either(site.NoSubscriptions, "refused", "allowed"))
	printOrigin(p, site.Meta)
	prefixStatusTable := table[apitypes.PrefixStatus]{
		header: "PREFIX  INSTANCE  MORE SPECIFICS  UP  LAST REGISTER  WHO",
		rows: func(p page, prefix apitypes.PrefixStatus) {
			more := slices.ContainsFunc(site.Prefixes, func(configured object.Prefix) bool {
				eid := canonical(inInstance(configured.EID, configured.Instance))
				return configured.MoreSpecifics && eid == inInstance(prefix.EID, prefix.Instance)
			})
			when, who := lastRegister(status, prefix)
			p.row(prefix.EID, decimal(prefix.Instance), yesNo(more), upText(prefix), when, who)
		},
	}
	prefixStatusTable.section(p, "Prefixes", status.Prefixes)
	bindingTable.section(p, bindingsTitle, status.NAT)
	keyTable.section(p, "Keys", keysOf(site))
	conflictTable.section(p, "Conflicts", status.Conflicts)
}

func siteStateText(status *apitypes.SiteStatus) string {
	return either(status.Unconfirmed, "unconfirmed", words(status.State)) +
		either(status.Overridden, ", overridden", "") +
		either(status.Unreachable, ", unreachable", "")
}

func upText(prefix apitypes.PrefixStatus) string {
	switch {
	case prefix.Overridden:
		return "overridden"
	case prefix.Unconfirmed:
		return "unconfirmed"
	case len(prefix.OverriddenBy) > 0:
		return "partly overridden"
	}
	return yesNo(prefix.Up)
}

// lastRegister falls back on the site's last Map-Register, since the server keeps none for a prefix that is down.
func lastRegister(site *apitypes.SiteStatus, prefix apitypes.PrefixStatus) (when, who string) {
	switch {
	case prefix.Up:
		return ago(prefix.LastRegister), atNode(prefix.ETR, prefix.Node)
	case site.Registered > 0:
		return "-", "-"
	}
	return ago(site.LastHeard), orDash(site.LastSource)
}

// atNode names the other node of a cluster that an ETR registers with.
func atNode(etr, node string) string { return etr + either(node == "", "", " at node "+node) }

func printHealth(p page, state string, health apitypes.Health) {
	p.field("State", words(state))
	p.field("Summary", health.Summary)
	if health.LastHeard != nil {
		before := either(health.HeardBeforeStart, ", before the last start or upgrade", "")
		p.field("Last heard", ago(health.LastHeard)+" from "+health.LastSource+health.Where()+before)
	}
	if health.LastRefusal != nil {
		p.field("Last refusal", ago(&health.LastRefusal.Time)+" "+refusalText(*health.LastRefusal))
	}
}

func refusalText(r apitypes.Refusal) string {
	forEID := either(r.EID != "", " for "+inInstance(r.EID, r.Instance), "")
	return "from " + r.Source + forEID + ": " + causeText(r.Cause)
}

func causeText(cause apitypes.Cause) string { return cause.Description + " (" + cause.Reason + ")" }

func printOrigin(p page, meta apitypes.Meta) {
	if meta.Origin == "file" {
		p.field("Origin", "the configuration file; change it there")
	}
}
