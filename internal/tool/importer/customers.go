package importer

import "github.com/lispms/lispms/internal/object"

// addCustomers takes those of a file of lispms. Of several with one name the first is kept, and suspended if any is.
func (c *collector) addCustomers(customers []object.Customer) {
	if c.customerAt == nil {
		c.customerAt = map[string]int{}
	}
	for _, customer := range customers {
		c.countObject(0)
		i, seen := c.customerAt[customer.Name]
		if !seen {
			c.customerAt[customer.Name] = len(c.customers)
			c.customers = append(c.customers, customer)
		} else if c.customers[i] != customer {
			c.customers[i].Disabled = c.customers[i].Disabled || customer.Disabled
			c.note(0, "the customer %s has other settings in an earlier file; it is imported once", customer.Name)
		}
	}
}

// finishCustomers adds to the listed customers those that the result's objects only name.
func (c *collector) finishCustomers(result *Result) {
	result.Customers = c.customers
	result.Implied = map[string]bool{}
	imply := func(name string) {
		_, listed := c.customerAt[name]
		if name != "" && !listed && !result.Implied[name] {
			result.Implied[name] = true
			result.Customers = append(result.Customers, object.Customer{Name: name})
		}
	}
	for _, site := range result.Sites {
		imply(site.Customer)
	}
	for _, subscriber := range result.Subscribers {
		imply(subscriber.Customer)
	}
}

// customer reads the owner. Text that is no name is left out and not mended, since two could become the same.
func (r *csvRow) customer(into *string) {
	text, given := csvValue(r, "customer", csvText)
	if given && object.CheckName(text) != nil {
		r.sheet.c.note(r.line, "the customer is left out, as it is not a name of letters, digits, \".\", \"_\" and \"-\"")
		return
	}
	csvSet(r, "customer", into, csvText)
}
