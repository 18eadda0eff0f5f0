package main

import (
	"cmp"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/lisp"
)

func subscriberCommand() *cli.Command {
	subscribers := kind[apitypes.Subscriber]{
		noun:     "subscriber",
		argument: "SUBSCRIBER",
		sample:   "leaf-a",
		locate: func(c *cli.Context, server *client.Client) (client.Object[apitypes.Subscriber], error) {
			return server.Subscriber(c.Args().First()), nil
		},
		flags:   subscriberFlags,
		apply:   editSubscriber,
		confirm: confirmSubscriber,
	}
	disabled := func(subscriber *apitypes.Subscriber) *bool { return &subscriber.Disabled }
	return group("subscriber", "manage the networks that may use the relay",
		apiCommand{
			use:   "list [SEARCH]",
			usage: "list subscribers and their use today",
			help: "SEARCH is part of a name, a description or a site's name, or an address.\n\n" + examples(
				"lispms subscriber list",
				"lispms subscriber list --state refused",
				"lispms subscriber list --sort use --reverse --limit 10",
			),
			flags: ownedListFlags(
				[]string{"active", "refused", "nothing_received", "disabled", "expired"},
				"state", "last_heard", "customer", "use"),
			run: listSubscribers,
		}.build(),
		subscribers.show("show a subscriber, and its last refusal", printSubscriber),
		subscribers.add("add a subscriber", examples(
			"lispms subscriber add leaf-a --rloc 192.0.2.2",
			"lispms subscriber add acme --site acme-berlin,acme-paris",
			"lispms subscriber add trial --rloc 192.0.2.64/26 --instance 0,7 "+
				"--packets-per-second 1000 --expires 2035-01-31")),
		subscribers.set(
			"lispms subscriber set leaf-a --add-rloc 192.0.2.12",
			"lispms subscriber set leaf-a --pubsub",
			`lispms subscriber set trial --expires ""`,
		),
		subscribers.toggle("enable", "serve a subscriber again", disabled),
		subscribers.toggle("disable", "refuse a subscriber's packets", disabled),
		subscribers.remove("delete a subscriber"),
	)
}

func subscriberFlags(editing bool) []cli.Flag {
	return slices.Concat(
		listFlags(editing, "rloc", "take packets from the ITRs in `PREFIX`"),
		listFlags(editing, "site", "take packets from wherever `SITE` registers from"),
		listFlags(editing, "source-eid", "allow only inner sources in `EID`"),
		listFlags(editing, "instance", "allow instance `N`, not just 0"),
		[]cli.Flag{
			textFlag("customer", "make `CUSTOMER` its owner"),
			textFlag("description", "describe it with `TEXT`"),
			textFlag("packets-per-second", "relay up to `N` packets a second; 0 is no limit"),
			textFlag("assist-max-packets", "relay up to `N` packets from one ITR to one destination; 0 is no limit"),
			textFlag("assist-max-duration", "relay from one ITR to one destination for up to `DURATION`"),
			switchFlag("keep-nonce", "pass the ITR's nonce on to the ETR"),
			textFlag("reply-port", "send Unsolicited Map-Replies to `PORT`, not 4343"),
			textFlag("expires", "end the service at `TIME`, such as 2035-01-31"),
			switchFlag("disabled", "refuse its packets"),
		}, pubSubFlags(editing))
}

func editSubscriber(e *editor, s *apitypes.Subscriber) {
	e.prefixes("rloc", &s.RLOCs)
	parseName := func(_, name string) (string, error) { return name, nil } // the server checks it
	editList(e, "site", &s.Sites, parseName, func(name string) string { return name })
	if len(s.RLOCs)+len(s.Sites) == 0 {
		e.keepError(usageError(e.c, "--rloc: expected at least one address or prefix, or else a --site"))
	}
	e.prefixes("source-eid", &s.SourceEIDs)
	if len(s.Instances) == 0 && (e.c.IsSet("add-instance") || e.c.IsSet("remove-instance")) {
		s.Instances = []uint32{0} // An empty list means instance 0, which adding another must keep.
	}
	parseInstance := func(flag, text string) (uint32, error) { return parseNumber(e.c, flag, text) }
	editList(e, "instance", &s.Instances, parseInstance, decimal)
	e.text("customer", &s.Customer)
	e.text("description", &s.Description)
	e.number("packets-per-second", &s.PacketsPerSecond)
	s.Assist = cmp.Or(s.Assist, &object.Assist{})
	e.number("assist-max-packets", &s.Assist.MaxPackets)
	e.text("assist-max-duration", &s.Assist.MaxDuration)
	if *s.Assist == (object.Assist{}) {
		s.Assist = nil
	}
	e.boolean("keep-nonce", &s.KeepNonce)
	e.number("reply-port", &s.ReplyPort)
	e.text("expires", &s.Expires)
	e.boolean("disabled", &s.Disabled)
	editPubSub(e, s)
}

func listSubscribers(c *cli.Context, server *client.Client) error {
	showsCustomer := hasCustomers(c, server)
	subscriberTable := table[apitypes.Subscriber]{
		header: "SUBSCRIBER  " + either(showsCustomer, "CUSTOMER  ", "") +
			"STATE  LAST HEARD  PACKETS TODAY  DROPS TODAY  RLOCS  SITES",
		rows: func(p page, s apitypes.Subscriber) {
			status := cmp.Or(s.Status, &apitypes.SubscriberStatus{})
			cells := []string{s.Name}
			if showsCustomer {
				cells = append(cells, orDash(s.Customer))
			}
			p.row(append(cells, words(status.State), ago(status.LastHeard), decimal(status.Today.Packets),
				decimal(status.Today.Drops), orDash(commas(s.RLOCs)), orDash(commas(s.Sites)))...)
		},
	}
	ifEmpty := either(
		isFiltered(c),
		"No subscriber matches.",
		"There are no subscribers. Add one with: lispms subscriber add NAME --rloc ADDRESS",
	)
	return subscriberTable.sortedList(c, server, "/subscribers", ownedListQuery(c), ifEmpty)
}

func printSubscriber(p page, s apitypes.Subscriber) {
	status := cmp.Or(s.Status, &apitypes.SubscriberStatus{})
	assist := cmp.Or(s.Assist, &object.Assist{})
	today := status.Today
	p.field("Subscriber", s.Name)
	p.field("Customer", s.Customer)
	p.field("Description", s.Description)
	printHealth(p, status.State, status.Health)
	p.fieldf("Today", "packets %d, bytes %d, replies %d, drops %d",
		today.Packets, today.Bytes, today.Replies, today.Drops)
	p.field("RLOCs", commas(s.RLOCs))
	p.field("Source EIDs", cmp.Or(commas(s.SourceEIDs), "any"))
	p.field("Instances", cmp.Or(commas(each(s.Instances, decimal)), "0"))
	p.field("Packets per second", cmp.Or(nonZero(s.PacketsPerSecond), "no limit"))
	p.field("Rate now", useText(status.Limits.Named("packets_per_second")))
	p.field("Assist max packets", cmp.Or(nonZero(assist.MaxPackets), "no limit"))
	p.field("Assist max duration", cmp.Or(assist.MaxDuration, "no limit"))
	unassisted := status.Limits.Named("assist").Refused
	if s.Assist != nil && unassisted != nil {
		p.fieldf("Past assistance", "%d refused since the start", *unassisted)
	}
	p.field("Keep nonce", yesNo(s.KeepNonce))
	p.field("Reply port", decimal(cmp.Or(s.ReplyPort, lisp.ReplyPort)))
	p.field("Expires", cmp.Or(s.Expires, "never"))
	printPubSub(p, s.PubSub)
	p.field("Subscriptions now", useText(status.Limits.Named("max_subscriptions")))
	printOrigin(p, s.Meta)
	subscriberSiteTable.section(p, "Sites", status.Sites)
}

var subscriberSiteTable = table[apitypes.SubscriberSite]{
	header: "SITE  ADDRESSES NOW",
	rows: func(p page, site apitypes.SubscriberSite) {
		addresses := commas(append(site.Addresses, each(site.NAT, bindingText)...))
		p.row(site.Name, cmp.Or(addresses, either(site.Exists, "none: it is not registered", "none: there is no such site")))
	},
}
