package main

import (
	"cmp"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
)

var customers = kind[apitypes.Customer]{
	noun:     "customer",
	argument: "CUSTOMER",
	sample:   "acme",
	locate: func(c *cli.Context, server *client.Client) (client.Object[apitypes.Customer], error) {
		return server.Customer(c.Args().First()), nil
	},
	flags: customerFlags,
	apply: func(e *editor, customer *apitypes.Customer) {
		e.text("description", &customer.Description)
		e.boolean("disabled", &customer.Disabled)
	},
	confirm: func(c *cli.Context, _, stored apitypes.Customer, verb, what string) error {
		return confirm(c, stored, verb, what)
	},
}

func customerCommand() *cli.Command {
	disabled := func(customer *apitypes.Customer) *bool { return &customer.Disabled }
	return group("customer", "onboard and suspend those who own sites and subscribers",
		apiCommand{
			use:   "list [SEARCH]",
			usage: "list customers, and how many of their sites are up",
			help: "SEARCH is part of a name or description.\n\n" +
				examples("lispms customer list", "lispms customer list --state suspended"),
			flags: append(sortingFlags("state", "sites", "not_up"),
				choiceFlag("state", "only those in `STATE`", "", "active", "suspended")),
			run: listCustomers,
		}.build(),
		apiCommand{
			use:   "show CUSTOMER",
			usage: "show a customer with its sites and subscribers",
			help:  examples("lispms customer show acme"),
			run:   showCustomer,
		}.build(),
		customerAddCommand(),
		customers.set(`lispms customer set acme --description "Contract 4711"`),
		customers.toggle("enable", "end a suspension, and restore its sites and subscribers as they were", disabled),
		customers.toggle("disable", "suspend all its sites and subscribers", disabled),
		customers.remove("delete a customer that has no sites or subscribers, and revoke its tokens"),
	)
}

func customerFlags(bool) []cli.Flag {
	return []cli.Flag{
		textFlag("description", "describe it with `TEXT`"),
		switchFlag("disabled", "suspend all that it owns"),
	}
}

func customerState(customer apitypes.Customer) string {
	return either(customer.Disabled, "suspended", "active")
}

func listCustomers(c *cli.Context, server *client.Client) error {
	customerTable := table[apitypes.Customer]{
		header: "CUSTOMER  STATE  SITES  UP  SUBSCRIBERS  DESCRIPTION",
		rows: func(p page, customer apitypes.Customer) {
			status := cmp.Or(customer.Status, &apitypes.CustomerStatus{})
			p.row(customer.Name, customerState(customer), decimal(status.Sites), decimal(status.SitesUp),
				decimal(status.Subscribers), orDash(customer.Description))
		},
	}
	query := client.Query{"q": c.Args().First(), "state": c.String("state")}
	ifEmpty := either(
		c.NArg() > 0 || c.IsSet("state"),
		"No customer matches.",
		"There are no customers. Add one with: lispms customer add NAME --prefix EID --rloc ADDRESS",
	)
	return customerTable.sortedList(c, server, "/customers", query, ifEmpty)
}

// ownedShown bounds each table of customer show.
const ownedShown = 20

var (
	ownedSiteTable = table[apitypes.Site]{
		header: "SITE  STATE  REGISTERED  SUMMARY",
		rows: func(p page, site apitypes.Site) {
			status := cmp.Or(site.Status, &apitypes.SiteStatus{})
			p.row(site.Name, siteStateText(status), decimal(status.Registered), status.Summary)
		},
	}
	ownedSubscriberTable = table[apitypes.Subscriber]{
		header: "SUBSCRIBER  STATE  PACKETS TODAY  SUMMARY",
		rows: func(p page, subscriber apitypes.Subscriber) {
			status := cmp.Or(subscriber.Status, &apitypes.SubscriberStatus{})
			p.row(subscriber.Name, words(status.State), decimal(status.Today.Packets), status.Summary)
		},
	}
)

func showCustomer(c *cli.Context, server *client.Client) error {
	customer, err := server.Customer(c.Args().First()).Get(c.Context)
	if err != nil {
		return err
	}
	query := client.Query{"customer": customer.Name, "limit": decimal(ownedShown)}
	ownedSites, err := client.First(client.List[apitypes.Site](c.Context, server, "/sites", query), ownedShown)
	if err != nil {
		return err
	}
	subscribers, err := client.First(client.List[apitypes.Subscriber](c.Context, server, "/subscribers", query), ownedShown)
	if err != nil {
		return err
	}
	return show(c, customer, func(p page, customer apitypes.Customer) {
		status := cmp.Or(customer.Status, &apitypes.CustomerStatus{})
		p.field("Customer", customer.Name)
		p.field("Description", customer.Description)
		p.field("State", customerState(customer))
		p.fieldf("Sites", "%d, of which %d up", status.Sites, status.SitesUp)
		p.field("Subscribers", decimal(status.Subscribers))
		printOrigin(p, customer.Meta)
		first := "The first " + decimal(ownedShown)
		ownedSiteTable.section(p, either(status.Sites > ownedShown, first+" sites", "Sites"), ownedSites)
		ownedSubscriberTable.section(p, either(status.Subscribers > ownedShown, first+" subscribers", "Subscribers"), subscribers)
	})
}
