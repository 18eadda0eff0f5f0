package main

import (
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
)

// sortingFlags are those of a list that the server sorts and counts. orders are its sort keys besides name.
func sortingFlags(orders ...string) []cli.Flag {
	return []cli.Flag{
		choiceFlag("sort", "sort by `KEY`", "", append([]string{"name"}, orders...)...),
		switchFlag("reverse", "reverse the order"),
		switchFlag("count", "print only how many there are"),
		limitFlag(""),
	}
}

// ownedListFlags are those of the lists of sites and subscribers.
func ownedListFlags(states []string, orders ...string) []cli.Flag {
	return append([]cli.Flag{
		choiceFlag("state", "only those in `STATE`", "", states...),
		textFlag("customer", "only those of `CUSTOMER`"),
		textFlag("rloc", "only those that use `ADDRESS`, were last heard from it, or are allowed it"),
	}, sortingFlags(orders...)...)
}

func ownedListQuery(c *cli.Context) client.Query {
	return client.Query{
		"q":        c.Args().First(),
		"state":    c.String("state"),
		"customer": c.String("customer"),
		"rloc":     c.String("rloc"),
	}
}

func isFiltered(c *cli.Context) bool {
	return c.NArg() > 0 || slices.ContainsFunc([]string{"state", "customer", "rloc"}, c.IsSet)
}

// sortedList prints the list at a path as the sortingFlags ask.
func (t table[T]) sortedList(c *cli.Context, server *client.Client, path string, query client.Query, ifEmpty string) error {
	if c.Bool("count") {
		query["limit"] = "1"
		first, err := client.Get[apitypes.Page[T]](c.Context, server, path, query)
		if err != nil {
			return err
		}
		return printJSON(c, first.Total)
	}
	query["sort"] = c.String("sort")
	if c.Bool("reverse") {
		query["sort"] = "-" + either(c.IsSet("sort"), c.String("sort"), "name")
	}
	return t.list(c, client.List[T](c.Context, server, path, query), ifEmpty)
}

// hasCustomers decides whether a list shows its objects' customers. Without any, it keeps the columns that scripts know.
func hasCustomers(c *cli.Context, server *client.Client) bool {
	if c.Bool("json") || c.Bool("count") {
		return false
	}
	first, err := client.Get[apitypes.Page[apitypes.Customer]](c.Context, server, "/customers", client.Query{"limit": "1"})
	return err == nil && len(first.Items) > 0 // the list itself reports a server that does not answer
}
