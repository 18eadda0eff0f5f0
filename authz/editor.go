package authz

import (
	"encoding/binary"

	iradix "github.com/hashicorp/go-immutable-radix/v2"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/ratelimit"
	"github.com/lispms/lispms/lisp"
)

// Editor builds the next version of a policy. A site or subscriber that keeps
// its name keeps its activity, usage and rate, even if it is deleted and put again.
type Editor struct {
	base, next        Policy
	sites, withTraits *iradix.Txn[*ActiveSite]
	grants            *eidtree.Txn[grant]
	instances         *eidtree.Txn[*iradix.Tree[*ActiveSite]]
	subscribers       *iradix.Txn[*ActiveSubscriber]
	bySite            *iradix.Txn[*ActiveSubscriber]
	rlocs             *eidtree.Txn[*ActiveSubscriber]
}

// Edit starts from p, which stays as it is.
func (p *Policy) Edit() *Editor {
	return &Editor{
		base: *p, next: *p,
		sites: p.sites.Txn(), withTraits: p.withTraits.Txn(), grants: p.grants.Txn(), instances: p.instances.Txn(),
		subscribers: p.subscribers.Txn(), bySite: p.bySite.Txn(), rlocs: p.rlocs.Txn(),
	}
}

// Commit returns the new policy.
func (e *Editor) Commit() *Policy {
	p := e.next
	p.sites = e.sites.CommitOnly()
	p.withTraits = e.withTraits.CommitOnly()
	p.subscribers = e.subscribers.CommitOnly()
	p.bySite = e.bySite.CommitOnly()
	p.grants = e.grants.Commit()
	p.instances = e.instances.Commit()
	p.rlocs = e.rlocs.Commit()
	return &p
}

// SetLimits replaces the limits.
func (e *Editor) SetLimits(l Limits) {
	e.next.limits = l
	e.next.requestCost = ratelimit.Cost(l.RequestsPerSecond)
	e.next.registerCost = ratelimit.Cost(l.RegistersPerSecond)
}

// SetNAT replaces the settings for routers behind a NAT.
func (e *Editor) SetNAT(n NAT) { e.next.nat = n }

// PutSite adds or replaces a site, whose slices must not change afterwards.
// Its error is a *ConflictError, and then nothing has changed.
func (e *Editor) PutSite(site Site) error {
	for _, prefix := range site.Prefixes {
		g := e.grants.Get(prefix.EID)
		if g != nil && g.Value.site.Name != site.Name {
			return &ConflictError{Prefix: prefix.EID, Owner: g.Value.site.Name}
		}
	}
	e.DeleteSite(site.Name)
	active := activateSite(site, e.base.Site(site.Name))
	e.sites.Insert([]byte(site.Name), active)
	if site.traits() != (Traits{}) {
		e.withTraits.Insert([]byte(site.Name), active)
	}
	for _, prefix := range site.Prefixes {
		e.grants.Put(&eidtree.Item[grant]{EID: prefix.EID, Value: grant{active, prefix.MoreSpecifics}})
		e.indexInstance(prefix.EID, active)
	}
	return nil
}

// DeleteSite removes a site, if there is one.
func (e *Editor) DeleteSite(name string) {
	old, found := e.sites.Delete([]byte(name))
	if !found {
		return
	}
	e.withTraits.Delete([]byte(name))
	for _, prefix := range old.Prefixes {
		e.grants.Delete(prefix.EID)
		e.indexInstance(prefix.EID, nil)
	}
}

// indexInstance notes who has a prefix outside instance 0. A nil site removes it.
func (e *Editor) indexInstance(eid lisp.EID, site *ActiveSite) {
	if eid.Instance() == 0 {
		return
	}
	bare := eid.WithInstance(0)
	key := binary.BigEndian.AppendUint32(nil, eid.Instance())
	owners := iradix.New[*ActiveSite]()
	item := e.instances.Get(bare)
	if item != nil {
		owners = item.Value
	}
	if site != nil {
		owners, _, _ = owners.Insert(key, site)
	} else {
		owners, _, _ = owners.Delete(key)
	}
	if owners.Len() == 0 {
		e.instances.Delete(bare)
		return
	}
	e.instances.Put(&eidtree.Item[*iradix.Tree[*ActiveSite]]{EID: bare, Value: owners})
}

// PutSubscriber is PutSite for a subscriber.
func (e *Editor) PutSubscriber(subscriber Subscriber) error {
	for _, prefix := range subscriber.RLOCs {
		item := e.rlocs.Get(lisp.PrefixEID(0, prefix))
		if item != nil && item.Value.Name != subscriber.Name {
			return &ConflictError{Prefix: item.EID, Owner: item.Value.Name}
		}
	}
	for _, site := range subscriber.Sites {
		other, taken := e.bySite.Get([]byte(site))
		if taken && other.Name != subscriber.Name {
			return &ConflictError{Site: site, Owner: other.Name}
		}
	}
	e.DeleteSubscriber(subscriber.Name)
	active := activateSubscriber(subscriber, e.base.Subscriber(subscriber.Name))
	e.subscribers.Insert([]byte(subscriber.Name), active)
	for _, prefix := range subscriber.RLOCs {
		e.rlocs.Put(&eidtree.Item[*ActiveSubscriber]{EID: lisp.PrefixEID(0, prefix), Value: active})
	}
	for _, site := range subscriber.Sites {
		e.bySite.Insert([]byte(site), active)
	}
	return nil
}

// DeleteSubscriber removes a subscriber, if there is one.
func (e *Editor) DeleteSubscriber(name string) {
	old, found := e.subscribers.Delete([]byte(name))
	if !found {
		return
	}
	for _, prefix := range old.RLOCs {
		e.rlocs.Delete(lisp.PrefixEID(0, prefix))
	}
	for _, site := range old.Sites {
		e.bySite.Delete([]byte(site))
	}
}
