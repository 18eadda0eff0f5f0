package catalog

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	iradix "github.com/hashicorp/go-immutable-radix/v2"

	"github.com/lispms/lispms/internal/object"
)

// The refusals of a change that would leave an object with a customer that does not exist.
var (
	ErrNoCustomer = errors.New("there is no customer")
	ErrStillOwns  = errors.New("it still owns")
)

// Owned has the names of a customer's objects, in order.
type Owned struct{ Sites, Subscribers, Tokens []string }

// Start is where a customer's history begins. What is older belongs to a deleted customer of its name. Its JSON is stored.
type Start struct {
	Time time.Time `json:"time"`
	// UsageDay is the first day whose usage is all its own.
	UsageDay string `json:"usage_day"`
}

// ownership has a key "CUSTOMER/KIND/NAME" for each object with a customer. No name has a slash.
type ownership struct{ tree *iradix.Tree[struct{}] }

// OwnedBy returns what names a customer.
func (c *Contents) OwnedBy(customer string) Owned {
	return Owned{
		Sites:       c.ownership.names(customer, sites),
		Subscribers: c.ownership.names(customer, subscribers),
		Tokens:      c.ownership.names(customer, tokens),
	}
}

// Suspended reports whether a customer exists and is disabled.
func (c *Contents) Suspended(customer string) bool {
	o := c.Customers.Get(customer)
	return o != nil && o.Doc.Disabled
}

func ownedKey(customer string, k kind, name string) []byte {
	return []byte(customer + "/" + k.row(name))
}

func (o ownership) names(customer string, k kind) (names []string) {
	if o.tree == nil {
		return nil
	}
	prefix := ownedKey(customer, k, "")
	o.tree.Root().WalkPrefix(prefix, func(key []byte, _ struct{}) (stop bool) {
		names = append(names, string(key[len(prefix):]))
		return false
	})
	return names
}

func (o ownership) after(p *plan) ownership {
	txn := cmp.Or(o.tree, iradix.New[struct{}]()).Txn()
	followOwners(txn, sites, p.sites)
	followOwners(txn, subscribers, p.subscribers)
	followOwners(txn, tokens, p.tokens)
	return ownership{txn.CommitOnly()}
}

func followOwners[T object.Document](txn *iradix.Txn[struct{}], k kind, edits []edit[T]) {
	for _, e := range edits {
		if e.old.customer() != "" {
			txn.Delete(ownedKey(e.old.customer(), k, e.key))
		}
		if e.new.customer() != "" {
			txn.Insert(ownedKey(e.new.customer(), k, e.key), struct{}{})
		}
	}
}

// customer returns "" for a nil object too.
func (o *Object[T]) customer() string {
	if o == nil {
		return ""
	}
	return object.CustomerOf(o.Doc)
}

// checkCustomers refuses a plan after which an object would name a customer that does not exist. A start
// and a cluster's rows are not held to this: the customer may be in another node's file, and a node must not stop for it.
func (p *plan) checkCustomers(before *Contents) error {
	next := &Contents{Customers: before.Customers.with(p.customers), ownership: before.ownership.after(p)}
	for _, e := range p.customers {
		owned := next.OwnedBy(e.key).inWords()
		if e.new == nil && owned != "" {
			return customers.refuse(e.key, fmt.Errorf("%w %s", ErrStillOwns, owned))
		}
	}
	return cmp.Or(
		requireCustomers(next, sites, p.sites),
		requireCustomers(next, subscribers, p.subscribers),
		requireCustomers(next, tokens, p.tokens))
}

func requireCustomers[T object.Document](next *Contents, k kind, edits []edit[T]) error {
	for _, e := range edits {
		name := e.new.customer()
		if name != "" && next.Customers.Get(name) == nil {
			return k.refuse(e.key, fmt.Errorf("%w %q", ErrNoCustomer, name))
		}
	}
	return nil
}

// inWords names the first few objects, or returns "" if there is none.
func (o Owned) inWords() string {
	const maxNamed = 5
	var all []string
	name := func(k kind, names []string) {
		for _, name := range names {
			all = append(all, fmt.Sprintf("the %s %s", k, name))
		}
	}
	name(sites, o.Sites)
	name(subscribers, o.Subscribers)
	name(tokens, o.Tokens)
	if len(all) > maxNamed {
		return fmt.Sprintf("%s and %d more", strings.Join(all[:maxNamed], ", "), len(all)-maxNamed)
	}
	return strings.Join(all, ", ")
}

// inForce returns a plan's edits, and one that changes no document for each object whose customer is
// suspended or resumed. Those reach the policy, but are neither stored nor audited.
func (p *plan) inForce(before, next *Contents) ([]edit[object.Site], []edit[object.Subscriber]) {
	var siteNames, subscriberNames []string
	for _, e := range p.customers {
		if before.Suspended(e.key) != next.Suspended(e.key) {
			owned := next.OwnedBy(e.key)
			siteNames = append(siteNames, owned.Sites...)
			subscriberNames = append(subscriberNames, owned.Subscribers...)
		}
	}
	return withUnchanged(p.sites, siteNames, before.Sites, next.Sites),
		withUnchanged(p.subscribers, subscriberNames, before.Subscribers, next.Subscribers)
}

func withUnchanged[T object.Document](edits []edit[T], names []string, before, next Collection[T]) []edit[T] {
	edits = slices.Clip(edits)
	for _, name := range names {
		o := next.Get(name)
		if o == before.Get(name) {
			edits = append(edits, edit[T]{name, o, o})
		}
	}
	return edits
}
