package diagnose

import (
	"iter"
	"net/netip"
	"slices"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// This file has what a customer is told of the server. The customer "" is the provider, who is told all.

// othersAddress stands for an address that a customer may not learn.
const othersAddress = "withheld"

// CustomerStatus is Status for a customer with some sites and subscribers. It has no total of the whole server.
func (s *Server) CustomerStatus(customer string, sites, subscribers []string) apitypes.Status {
	t := s.Table()
	status := apitypes.Status{
		Version:     s.Version,
		Time:        s.Now().UTC(),
		Started:     s.Started.UTC(),
		Control:     []string{},
		Relay:       []string{},
		Drops:       []apitypes.DropCount{},
		Writable:    s.writable(),
		NAT:         apitypes.NATStatus{Enabled: t.Policy.NAT().Enabled},
		Customer:    customer,
		Sites:       len(sites),
		Subscribers: len(subscribers),
		Today:       &apitypes.Counts{},
	}
	for _, site := range sites {
		registered := s.DB.Registered(site)
		status.Mappings += registered
		if registered > 0 {
			status.SitesUp++
		}
	}
	for range t.DisputesOf(sites, lisp.EID{}) {
		status.Conflicts++
	}
	for _, name := range subscribers {
		subscriber := t.Policy.Subscriber(name)
		if subscriber == nil {
			continue
		}
		today, _ := s.Usage.Today(subscriber, s.Now()) // the usage report tells of a damaged row
		status.Today.Packets += today.Packets
		status.Today.Bytes += today.Bytes
		status.Today.Replies += today.Replies
		status.Today.Drops += today.Drops
	}
	return status
}

// DisputesOf yields the disputed prefixes of some sites, whose names are in order.
func (t Table) DisputesOf(sites []string, from lisp.EID) iter.Seq2[lisp.EID, mapdb.Mapping] {
	var together authz.ActiveSite
	for _, name := range sites {
		site := t.Policy.Site(name)
		if site != nil {
			together.Prefixes = append(together.Prefixes, site.Prefixes...)
		}
	}
	return func(yield func(lisp.EID, mapdb.Mapping) bool) {
		for eid, m := range InScopes(t.Snapshot.Disputed, SpaceOf(&together), from) {
			_, listed := slices.BinarySearch(sites, t.SiteOf(m))
			if listed && !yield(eid, m) {
				return
			}
		}
	}
}

// RefusalFor returns a refusal as it is shown to a customer, if it is of one of that customer's objects.
func (t Table) RefusalFor(customer string, r authz.Refusal) (shown apitypes.Refusal, own bool) {
	shown = RefusalOf(r)
	if customer == "" {
		return shown, true
	}
	t.withholdSender(customer, &shown)
	return shown, t.siteIsOf(customer, shown.Site) || t.subscriberIsOf(customer, shown.Subscriber)
}

// HideOthersFromSite takes out of a site's status what its customer may not learn.
func (t Table) HideOthersFromSite(customer string, status *apitypes.SiteStatus) {
	if status == nil {
		return
	}
	t.hideOthersFromHealth(customer, &status.Health)
	if !t.subscriberIsOf(customer, status.Subscriber) {
		status.Subscriber = ""
	}
	if status.Advice != "" {
		status.Advice = "ask your provider to allow NAT traversal for the site"
	}
}

// HideOthersFromSubscriber takes out the sites that a subscriber lists but its customer does not own.
func (t Table) HideOthersFromSubscriber(customer string, subscriber *apitypes.Subscriber) {
	subscriber.Sites = t.OwnSites(customer, subscriber.Sites)
	status := subscriber.Status
	if status == nil {
		return
	}
	t.hideOthersFromHealth(customer, &status.Health)
	status.Sites = slices.DeleteFunc(status.Sites, func(s apitypes.SubscriberSite) bool { return !t.siteIsOf(customer, s.Name) })
}

// OwnSites returns those of some names that are a customer's sites.
func (t Table) OwnSites(customer string, names []string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !t.siteIsOf(customer, name) })
}

func (t Table) hideOthersFromHealth(customer string, health *apitypes.Health) {
	if t.isOthersAddress(customer, health.LastSource) {
		health.LastSource = othersAddress
	}
	if health.LastRefusal != nil {
		t.withholdSender(customer, health.LastRefusal)
	}
}

// withholdSender is for a message to or about a customer's object that came from another's router.
func (t Table) withholdSender(customer string, r *apitypes.Refusal) {
	if t.isOthersAddress(customer, r.Source) {
		r.Source = othersAddress
		r.EID = ""
		r.Instance = 0
	}
}

// isOthersAddress reports whether an address is in use by a site or subscriber, but by none of a customer's.
func (t Table) isOthersAddress(customer, address string) bool {
	addr, err := netip.ParseAddr(address)
	if err != nil {
		return false
	}
	sites := slices.Concat(t.Snapshot.SitesAt(addr))
	subscriber := t.Policy.SubscriberAt(addr)
	own := len(t.OwnSites(customer, sites)) > 0 || subscriber != nil && subscriber.Customer == customer
	return !own && (len(sites) > 0 || subscriber != nil)
}

func (t Table) siteIsOf(customer, name string) bool {
	site := t.Policy.Site(name)
	return site != nil && site.Customer == customer
}

func (t Table) subscriberIsOf(customer, name string) bool {
	subscriber := t.Policy.Subscriber(name)
	return subscriber != nil && subscriber.Customer == customer
}
