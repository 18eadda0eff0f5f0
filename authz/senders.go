package authz

import (
	"net/netip"
	"slices"

	"github.com/lispms/lispms/lisp"
)

// maxSharers is from how many sites on an address is taken for shared, without looking at their subscribers.
const maxSharers = 16

// Registry knows where sites have registered from. A *mapdb.Snapshot is one.
type Registry interface {
	// SitesAt returns sorted names: of the sites that registered directly from an address, and of those with a NAT binding there.
	SitesAt(addr netip.Addr) (direct, behindNAT []string)
}

// Sender is whose a packet is.
type Sender struct {
	// Subscriber is nil for a stranger.
	Subscriber *ActiveSubscriber
	// BehindNAT means that the packet is from a site whose RTR we are.
	BehindNAT bool
}

// SubscriberOf returns the subscriber that lists a site, or nil.
func (p *Policy) SubscriberOf(site string) *ActiveSubscriber { return named(p.bySite, site) }

// Identify finds a packet's subscriber. In order, that is the one
//
//  1. whose site has the inner source, and has registered from the outer one;
//  2. that lists the outer source among its RLOCs;
//  3. whose site has registered from the outer source, unless that is a NAT's or another subscriber's too.
//
// inner may be the zero EID. The reason is not Allowed exactly if there is no subscriber.
func (p *Policy) Identify(r Registry, outer netip.Addr, inner lisp.EID) (Sender, Reason) {
	var direct, behindNAT []string
	if p.bySite.Len() > 0 {
		direct, behindNAT = r.SitesAt(outer)
	}
	sender := p.byInnerSource(direct, behindNAT, inner)
	if sender.Subscriber == nil {
		sender = Sender{Subscriber: p.SubscriberAt(outer)}
	}
	if sender.Subscriber != nil {
		return sender, Allowed
	}
	sole, shared := p.soleSubscriber(direct)
	switch {
	case shared || len(behindNAT) > 0:
		return Sender{}, SourceNotAllowed
	case sole == nil:
		return Sender{}, UnknownSubscriber
	}
	return Sender{Subscriber: sole}, Allowed
}

func (p *Policy) byInnerSource(direct, behindNAT []string, inner lisp.EID) Sender {
	if len(direct)+len(behindNAT) == 0 || !inner.IsValid() {
		return Sender{}
	}
	owner := p.Owner(inner)
	if owner == nil {
		return Sender{}
	}
	bound := listed(behindNAT, owner.Name)
	if !bound && !listed(direct, owner.Name) {
		return Sender{}
	}
	return Sender{Subscriber: p.SubscriberOf(owner.Name), BehindNAT: bound}
}

// soleSubscriber returns the subscriber of some sites, or reports that they have several.
func (p *Policy) soleSubscriber(sites []string) (sole *ActiveSubscriber, shared bool) {
	if len(sites) > maxSharers {
		return nil, true
	}
	for _, site := range sites {
		subscriber := p.SubscriberOf(site)
		if subscriber == nil {
			continue
		}
		if sole != nil && sole != subscriber {
			return nil, true
		}
		sole = subscriber
	}
	return sole, false
}

// receivesAt reports whether an address is the subscriber's, and takes control messages. r may be nil.
func (p *Policy) receivesAt(r Registry, s *ActiveSubscriber, addr netip.Addr) bool {
	if p.SubscriberAt(addr) == s {
		return true
	}
	if r == nil {
		return false
	}
	direct, _ := r.SitesAt(addr)
	return slices.ContainsFunc(s.Sites, func(site string) bool { return listed(direct, site) })
}

func listed(sorted []string, name string) bool {
	_, found := slices.BinarySearch(sorted, name)
	return found
}
