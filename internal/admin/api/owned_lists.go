package api

import (
	"cmp"
	"context"
	"iter"
	"net/netip"
	"slices"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/ms/catalog"
	"github.com/lispms/lispms/internal/object"
)

// OwnedFilter is the parameters that the lists of sites and of subscribers share.
type OwnedFilter struct {
	Paging
	Customer string `query:"customer" maxLength:"64"`
	RLOC     string `query:"rloc" maxLength:"64" doc:"An address that it uses, was last heard from, or is allowed to use."`
}

// listedCustomer returns the customer that a list is kept to, or "" for all.
func listedCustomer(ctx context.Context, contents *catalog.Contents, asked string) (string, error) {
	caller := callerOf(ctx)
	if asked != "" && (!caller.Sees(asked) || contents.Customers.Get(asked) == nil) {
		return "", notFound("customer", asked)
	}
	return cmp.Or(caller.Customer, asked), nil
}

// inForce is an object with its form in the policy.
type inForce[T object.Document, Active any] struct {
	*catalog.Object[T]
	active *Active
}

// candidates is what a list is made from: a whole collection, or one customer's part of it.
type candidates[T object.Document, Active any] struct {
	all    catalog.Collection[T]
	active func(name string) *Active
	// owned has the customer's names, unless that is "".
	customer string
	owned    []string
}

func (c candidates[T, Active]) size() int {
	if c.customer == "" {
		return c.all.Len()
	}
	return len(c.owned)
}

func (c candidates[T, Active]) from(first string) iter.Seq2[string, inForce[T, Active]] {
	return func(yield func(string, inForce[T, Active]) bool) {
		offer := func(name string, o *catalog.Object[T]) (more bool) {
			active := c.active(name)
			return active == nil || yield(name, inForce[T, Active]{o, active})
		}
		if c.customer == "" {
			c.all.From(first)(offer)
			return
		}
		start, _ := slices.BinarySearch(c.owned, first)
		for _, name := range c.owned[start:] {
			if !offer(name, c.all.Get(name)) {
				return
			}
		}
	}
}

// rlocSearch finds sites and subscribers by an address. That of the zero Addr finds none.
type rlocSearch struct {
	*Handler
	addr  netip.Addr
	sites map[string]bool
}

func (h *Handler) searchFor(addr netip.Addr) rlocSearch {
	search := rlocSearch{Handler: h, addr: addr}
	if addr.IsValid() {
		search.sites = h.DB.SitesUsing(addr)
	}
	return search
}

func (s rlocSearch) registeredBy(site string) bool { return s.sites[site] }

// wasHeard also finds what is down, and so has no registration.
func (s rlocSearch) wasHeard(a *authz.Activity) bool {
	return s.addr.IsValid() && s.LastContact(a).Source == s.addr
}

func (s rlocSearch) isIn(prefixes []netip.Prefix) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(s.addr) })
}

// heardRank puts what was never heard first.
func (h *Handler) heardRank(a *authz.Activity) rank {
	return rank{number: h.LastContact(a).Time.Unix()}
}

// stateRank ranks a state by its place in a list.
func stateRank(state string, worstFirst ...string) rank {
	return rank{number: int64(slices.Index(worstFirst, state))}
}
