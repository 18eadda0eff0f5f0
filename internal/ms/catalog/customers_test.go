package catalog

import (
	"errors"
	"slices"
	"testing"

	"github.com/lispms/lispms/internal/ms/audit"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/mapdb"
)

func ownedSite(name, prefix, customer string) object.Site {
	doc := site(name, prefix)
	doc.Customer = customer
	return doc
}

// putCustomer deletes the customer if doc is nil.
func (c *Catalog) putCustomer(name string, doc *object.Customer) error {
	change := Change[object.Customer]{Key: name, Doc: doc}
	old := c.Contents().Customers.Get(name)
	if old != nil {
		change.Was = old.ETag
	}
	return c.Write(audit.Actor{}, Batch{Customers: []Change[object.Customer]{change}}, now)
}

func TestEnablingACustomerRestoresExactlyWhatWas(t *testing.T) {
	c, err := open(t, nil)
	must(t, err)
	must(t, c.putCustomer("acme", &object.Customer{Name: "acme"}))
	off := ownedSite("off", "10.2.0.0/16", "acme")
	off.Disabled = true
	must(t, c.put(ownedSite("on", "10.1.0.0/16", "acme"), off, site("other", "10.3.0.0/16")))
	subscriber := object.Subscriber{Name: "on", Customer: "acme", Sites: []string{"on"}}
	must(t, c.Write(audit.Actor{}, Batch{Subscribers: []Change[object.Subscriber]{{Key: "on", Doc: &subscriber}}}, now))
	stored := c.Contents().Sites.Get("on")
	wantDisabled := func(c *Catalog, want ...bool) {
		t.Helper()
		p := c.authority.Policy()
		got := []bool{p.Site("on").Disabled, p.Site("off").Disabled, p.Site("other").Disabled, p.Subscriber("on").Disabled}
		if !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}

	must(t, c.putCustomer("acme", &object.Customer{Name: "acme", Disabled: true}))
	wantDisabled(c, true, true, false, true)
	restarted, err := open(t, c.db)
	must(t, err)
	wantDisabled(restarted, true, true, false, true)

	must(t, c.putCustomer("acme", &object.Customer{Name: "acme"}))
	wantDisabled(c, false, true, false, false)
	if c.Contents().Sites.Get("on") != stored {
		t.Error("the site's document was replaced")
	}
}

func TestNoWriteLeavesAnObjectWithoutItsCustomer(t *testing.T) {
	c, err := open(t, nil)
	must(t, err)
	want := func(err, want error) {
		t.Helper()
		if !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	want(c.put(ownedSite("a", "10.1.0.0/16", "acme")), ErrNoCustomer)
	must(t, c.putCustomer("acme", &object.Customer{Name: "acme"}))
	must(t, c.Reload(&config.Server{Customers: []object.Customer{{Name: "acme-2"}}}, now))
	must(t, c.put(ownedSite("a", "10.1.0.0/16", "acme")))
	want(c.putCustomer("acme", nil), ErrStillOwns)

	must(t, c.put(ownedSite("a", "10.1.0.0/16", "acme-2")))
	must(t, c.putCustomer("acme", nil))
	want(c.Reload(&config.Server{}, now), ErrStillOwns)
}

func TestRowWhoseCustomerIsInAnotherNodesFileIsServed(t *testing.T) {
	c, err := open(t, nil)
	must(t, err)
	row := object.JSON(Object[object.Site]{ETag: "1", Doc: ownedSite("a", "10.1.0.0/16", "acme")})
	skipped, err := c.ApplyRows(Rows{"site/a": row}, audit.Actor{}, now, func(*mapdb.Tx, map[string]error) {})
	must(t, err)
	if len(skipped) > 0 || c.authority.Policy().Site("a").Disabled {
		t.Fatalf("it is not served; skipped: %v", skipped)
	}
	must(t, c.Reload(&config.Server{Customers: []object.Customer{{Name: "acme", Disabled: true}}}, now))
	if !c.authority.Policy().Site("a").Suspended {
		t.Error("a customer that came later does not suspend it")
	}
}
