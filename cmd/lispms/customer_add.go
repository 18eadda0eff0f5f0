package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/object"
)

func customerAddCommand() *cli.Command {
	return apiCommand{
		use:   "add CUSTOMER",
		usage: "onboard a customer, and print a configuration for each of its routers",
		help: "With --prefix it also makes a site with a new key, and a subscriber, all or nothing. " +
			"The key is shown this once.\n" + triedRouters + examples(
			"lispms customer add acme --prefix 203.0.113.0/24 --rloc 192.0.2.3 --rloc 192.0.2.13 --output-dir acme",
			"lispms customer add smith --prefix 198.51.100.0/25 --nat --rloc 10.0.0.2 --map-server 192.0.2.1",
			"lispms customer add globex"),
		flags: slices.Concat(customerFlags(false), firstSiteFlags()),
		run:   addCustomer,
	}.build()
}

func firstSiteFlags() []cli.Flag {
	return slices.Concat(listFlags(false, "prefix", "let its site register `EID`"), []cli.Flag{
		instanceFlag(),
		switchFlag("more-specifics", "also allow longer prefixes in those given"),
		textFlag("site", "call the site and the subscriber `NAME`, not as the customer"),
	}, listFlags(false, "allowed-rloc", "allow the site only locators in `PREFIX`"), []cli.Flag{
		textFlag("max-prefixes", "allow the site `N` registered prefixes; 0 is no limit"),
	}, keyFlags(), routerFlags())
}

func addCustomer(c *cli.Context, server *client.Client) error {
	var customer apitypes.Customer
	if err := customers.edit(c, &customer); err != nil {
		return err
	}
	customer.Name = c.Args().First()
	if c.IsSet("prefix") {
		return onboard(c, server, customer.Customer)
	}
	for _, flag := range firstSiteFlags() {
		name := flag.Names()[0]
		if c.IsSet(name) {
			return usageError(c, "--%s is for the customer's site, which needs --prefix", name)
		}
	}
	stored, err := server.Customer(customer.Name).Create(c.Context, customer)
	if err != nil {
		return err
	}
	return customers.confirm(c, customer, stored, "Added", "customer "+customer.Name)
}

func onboard(c *cli.Context, server *client.Client, customer object.Customer) (err error) {
	var site apitypes.Site
	if err := sites.edit(c, &site); err != nil {
		return err
	}
	site.Name = cmp.Or(c.String("site"), customer.Name)
	// These flags are the customer's. A disabled site would stay so when the suspension ends.
	site.Description = ""
	site.Disabled = false
	key := object.Key{Label: c.String("key-label")}
	if key.ID, err = number(c, "key-id"); err != nil {
		return err
	}
	out, err := openRouterOutput(c, site.Name, client.NewSecret())
	if err != nil {
		return err
	}
	key.Secret = out.secret
	site.Keys = []object.Key{key}
	done, err := server.Onboard(c.Context, apitypes.Onboarding{
		Customer: customer,
		Site:     site.Site,
		RLOCs:    each(out.rlocs, netip.Addr.String),
		Servers:  each(out.servers, netip.Addr.String),
		NAT:      c.Bool("nat"),
	})
	if err != nil {
		return out.abandon(err)
	}
	done.Key.Secret = key.Secret
	done.RouterConfigs = out.fill(done.RouterConfigs)
	if !c.Bool("json") {
		fmt.Fprintf(c.App.ErrWriter, "Added customer %s, with the site and the subscriber %s. "+
			"The server will not tell the key (%s) again.\n", plain(customer.Name), plain(site.Name), plain(done.Key.Label))
	}
	return errors.Join(out.write(done.RouterConfigs), printIfJSON(c, done))
}
