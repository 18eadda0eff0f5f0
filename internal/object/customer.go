package object

import "github.com/lispms/lispms/internal/yamlconf"

// Customer owns the sites, subscribers and tokens that name it.
type Customer struct {
	Name        string `json:"name" required:"false"`
	Description string `json:"description,omitempty"`
	// Disabled suspends its sites and subscribers, and leaves their own settings as they are.
	Disabled bool `json:"disabled,omitempty"`
}

// Compile checks the customer by itself. The packet path has no form of its own for one.
func (c Customer) Compile() (Customer, error) {
	return c, yamlconf.Check(func(at *yamlconf.Field) { c.check(at) })
}

// check returns the customer's name, or "" if that is not allowed.
func (c Customer) check(at *yamlconf.Field) string {
	CheckDescription(at.Key("description"), c.Description)
	return ReadName(at.Key("name"), c.Name)
}

// readOwner reads the key customer under at, which may be empty.
func readOwner(at *yamlconf.Field, name string) string {
	if name == "" {
		return ""
	}
	return ReadName(at.Key("customer"), name)
}

// CustomerOf returns the customer that a document belongs to, or "". A customer belongs to itself.
func CustomerOf[T Document](doc T) string {
	switch doc := any(doc).(type) {
	case Customer:
		return doc.Name
	case Site:
		return doc.Customer
	case Subscriber:
		return doc.Customer
	case Token:
		return doc.Customer
	}
	return ""
}

// RequireOwnCustomers refuses a site or subscriber whose customer is not in the set.
func (s Set) RequireOwnCustomers(at *yamlconf.Field) {
	listed := map[string]bool{"": true}
	for _, customer := range s.Customers {
		listed[customer.Name] = true
	}
	const unlisted = "expected one of the customers in this file, found %q"
	for i, site := range yamlconf.Each(at, s.Sites) {
		if !listed[site.Customer] {
			at.Key("sites").Item(i).Key("customer").Failf(unlisted, site.Customer)
		}
	}
	for i, subscriber := range yamlconf.Each(at, s.Subscribers) {
		if !listed[subscriber.Customer] {
			at.Key("subscribers").Item(i).Key("customer").Failf(unlisted, subscriber.Customer)
		}
	}
}
