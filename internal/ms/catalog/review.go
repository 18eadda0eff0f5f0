package catalog

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/object"
	"github.com/lispms/lispms/internal/yamlconf"
	"github.com/lispms/lispms/lisp"
)

// maxNeighbours bounds the objects within one prefix that a review looks at.
const maxNeighbours = config.MaxFindings + 1

// Name stands for one object.
type Name struct{ Kind, Key string }

// Warning is what is allowed in an object but probably not meant. Its Key is a path within the object.
type Warning struct {
	Of Name
	yamlconf.Problem
}

// Review returns what "lispms check" would say of the written objects, in a file with all other objects.
// It leaves out a warning that names an object of a customer whom sees does not accept.
func (e *Effect) Review(sees func(customer string) bool, now time.Time) (warnings []Warning) {
	n := e.neighbourhood()
	concerns := func(f config.Finding) bool {
		if !n.isWritten(f.At) && !n.isWritten(f.Other) {
			return false
		}
		_, customer := n.describe(f.At)
		_, otherCustomer := n.describe(cmp.Or(f.Other, f.At))
		return sees(customer) && sees(otherCustomer)
	}
	for _, f := range slices.Concat(config.ReviewValues(e.written, concerns), config.ReviewTogether(n.Set, now, concerns)) {
		name, _ := n.describe(f.At)
		warnings = append(warnings, Warning{name, yamlconf.Problem{Key: f.Key, Message: f.Message}})
	}
	return slices.Concat(disowned(e, sites, e.plan.sites), disowned(e, subscribers, e.plan.subscribers), warnings)
}

// disowned warns of objects that lose their customer, as they do when a client that knows
// nothing of customers replaces them. No customer's token can make that change.
func disowned[T object.Document](e *Effect, k kind, edits []edit[T]) (warnings []Warning) {
	for _, change := range edits {
		former := change.old.customer()
		if former == "" || change.new == nil || change.new.customer() != "" {
			continue
		}
		message := "it no longer belongs to the customer " + former
		if e.contents.Suspended(former) {
			message += ", whose suspension ends for it"
		}
		warnings = append(warnings, Warning{Name{string(k), change.key}, yamlconf.Problem{Key: "customer", Message: message}})
		if len(warnings) == config.MaxFindings {
			break
		}
	}
	return warnings
}

// neighbourhood has the written objects, and after them the few others that a rule may compare them with.
// Its size follows the batch's, and not the catalog's.
type neighbourhood struct {
	object.Set
	*Effect
	included map[Name]bool
}

func (e *Effect) neighbourhood() *neighbourhood {
	n := &neighbourhood{Effect: e, included: map[Name]bool{}}
	for _, site := range e.written.Sites {
		n.addSite(site.Name)
	}
	for _, subscriber := range e.written.Subscribers {
		n.addSubscriber(subscriber.Name)
	}
	for _, mapping := range e.written.Mappings {
		n.addMapping(keyOf(mapping))
	}

	for _, site := range e.written.Sites {
		n.addAroundSite(site.Name)
	}
	for _, subscriber := range e.written.Subscribers {
		for _, prefix := range e.after.Subscriber(subscriber.Name).RLOCs {
			for other := range first(e.after.SubscribersOverlapping(prefix)) {
				n.addSubscriber(other.Name)
			}
		}
	}
	for _, mapping := range n.Mappings {
		owner := e.after.Owner(mappedEID(keyOf(mapping)))
		if owner != nil {
			n.addSite(owner.Name)
		}
	}
	for _, subscriber := range n.Subscribers {
		for _, site := range subscriber.Sites {
			n.addSite(site)
		}
	}
	n.addSharersOfSecrets()
	return n
}

func (n *neighbourhood) addAroundSite(name string) {
	subscriber := n.after.SubscriberOf(name)
	if subscriber != nil {
		n.addSubscriber(subscriber.Name)
	}
	for _, prefix := range n.after.Site(name).Prefixes {
		for other := range first(n.after.SitesOverlapping(prefix.EID)) {
			n.addSite(other.Name)
		}
		within := func(yield func(*eidtree.Item[struct{}]) bool) { n.contents.mapped.Within(prefix.EID, yield) }
		for mapping := range first(within) {
			n.addMapping(mapping.EID.String())
		}
	}
}

// addSharersOfSecrets reads all sites, but only if it is known that one will be found.
func (n *neighbourhood) addSharersOfSecrets() {
	sought := maps.Clone(n.sharedSecrets)
	for name, site := range n.contents.Sites.From("") {
		if len(sought) == 0 {
			return
		}
		for _, key := range site.Doc.Keys {
			if sought[key.Secret] && !n.included[Name{string(sites), name}] {
				n.addSite(name)
				delete(sought, key.Secret)
			}
		}
	}
}

func first[T any](all iter.Seq[T]) iter.Seq[T] {
	return func(yield func(T) bool) {
		count := 0
		for item := range all {
			count++
			if !yield(item) || count == maxNeighbours {
				return
			}
		}
	}
}

func (n *neighbourhood) addSite(name string) { include(n, sites, name, n.contents.Sites, &n.Sites) }

func (n *neighbourhood) addSubscriber(name string) {
	include(n, subscribers, name, n.contents.Subscribers, &n.Subscribers)
}

func (n *neighbourhood) addMapping(key string) {
	include(n, mappings, key, n.contents.Mappings, &n.Mappings)
}

func include[T object.Document](n *neighbourhood, k kind, key string, from Collection[T], list *[]T) {
	name := Name{string(k), key}
	if n.included[name] {
		return
	}
	n.included[name] = true
	o := from.Get(key)
	if o != nil {
		*list = append(*list, o.Doc)
	}
}

func (n *neighbourhood) isWritten(place config.Place) bool {
	switch kind(place.Kind) {
	case sites:
		return place.Index < len(n.written.Sites)
	case subscribers:
		return place.Index < len(n.written.Subscribers)
	case mappings:
		return place.Index < len(n.written.Mappings)
	}
	return false
}

func (n *neighbourhood) describe(place config.Place) (name Name, customer string) {
	switch kind(place.Kind) {
	case sites:
		return Name{place.Kind, n.Sites[place.Index].Name}, n.Sites[place.Index].Customer
	case subscribers:
		return Name{place.Kind, n.Subscribers[place.Index].Name}, n.Subscribers[place.Index].Customer
	}
	return Name{place.Kind, keyOf(n.Mappings[place.Index])}, ""
}

// mappedAfter returns the prefixes of the static mappings as they are after some edits.
func mappedAfter(before eidtree.Tree[struct{}], edits []edit[object.Mapping]) eidtree.Tree[struct{}] {
	txn := before.Txn()
	for _, e := range edits {
		eid, err := lisp.ParseEID(e.key)
		switch {
		case err != nil: // compiling it will fail
		case e.new == nil:
			txn.Delete(eid)
		default:
			txn.Put(&eidtree.Item[struct{}]{EID: eid})
		}
	}
	return txn.Commit()
}

// secretCounts has the number of sites' keys with each secret. It is used only inside a transaction.
type secretCounts map[object.Secret]int

// follow counts the edits. The counts of an empty map become the difference that they make.
func (counts secretCounts) follow(edits []edit[object.Site]) {
	add := func(site *Object[object.Site], n int) {
		if site == nil {
			return
		}
		for _, key := range site.Doc.Keys {
			counts[key.Secret] += n
			if counts[key.Secret] == 0 {
				delete(counts, key.Secret)
			}
		}
	}
	for _, e := range edits {
		add(e.old, -1)
		add(e.new, 1)
	}
}

// sharedWithOthers returns the secrets of the written sites that another site has too, after the edits.
func (counts secretCounts) sharedWithOthers(written []object.Site, edits []edit[object.Site]) map[object.Secret]bool {
	difference := secretCounts{}
	difference.follow(edits)
	for _, site := range written {
		for _, key := range site.Keys {
			difference[key.Secret]--
		}
	}
	shared := map[object.Secret]bool{}
	for _, site := range written {
		for _, key := range site.Keys {
			if counts[key.Secret]+difference[key.Secret] > 0 {
				shared[key.Secret] = true
			}
		}
	}
	return shared
}
