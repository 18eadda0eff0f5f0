package main

import (
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/admin/client"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/tool/importer"
)

// keepExistingCustomers takes out of an import the customers that it only names and that the server has.
// It has none of their settings, so replacing one would end its suspension.
func keepExistingCustomers(c *cli.Context, result *importer.Result) error {
	if !c.Bool("apply") || len(result.Implied) == 0 {
		return nil
	}
	server, err := newClient(c.String, c.Duration("timeout"))
	if err != nil {
		return err
	}
	exists := map[string]bool{}
	for customer, err := range client.List[apitypes.Customer](c.Context, server, "/customers", nil) {
		if err != nil {
			return err
		}
		exists[customer.Name] = true
	}
	result.Customers = slices.DeleteFunc(result.Customers, func(customer object.Customer) bool {
		return result.Implied[customer.Name] && exists[customer.Name]
	})
	return nil
}
