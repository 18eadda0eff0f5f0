package diagnose

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

const (
	maxRoutersScanned = 1000
	maxRoutersShown   = 32
)

// router is one of a site's ETRs, with the first prefix that it has registered.
type router struct {
	mapdb.Lease
	mapping mapdb.Mapping
}

func sameWay(a, b *mapdb.Registration) bool {
	return a.ETR.Addr == b.ETR.Addr && a.ETR.NAT == b.ETR.NAT && a.Node == b.Node
}

// routersOf returns the first routers of a site's first prefixes.
func (t Table) routersOf(site *authz.ActiveSite) (routers []router) {
	scanned := 0
	for _, m := range InScopes(t.Snapshot.From, SpaceOf(site), lisp.EID{}) {
		if scanned == maxRoutersScanned {
			break
		}
		scanned++
		for _, lease := range t.etrLeases(m) {
			known := slices.ContainsFunc(routers, func(r router) bool { return sameWay(&r.Registration, &lease.Registration) })
			if lease.Site == site.Name && !known && len(routers) < maxRoutersShown {
				routers = append(routers, router{lease, m})
			}
		}
	}
	return routers
}

// bindingsOf returns the bindings of those routers that are behind a NAT.
func (t Table) bindingsOf(routers []router) (bindings []apitypes.NATBinding) {
	for _, r := range routers {
		binding := t.binding(r.mapping, r.Lease)
		if binding != nil {
			bindings = append(bindings, *binding)
		}
	}
	return bindings
}

// binding returns the way through a registration's NAT as it is shown, or nil if it has none.
func (t Table) binding(m mapdb.Mapping, l mapdb.Lease) *apitypes.NATBinding {
	nat := l.ETR.NAT
	if nat.Route == mapdb.NoNAT {
		return nil
	}
	shown := &apitypes.NATBinding{
		RTR:       l.ETR.Via.String(),
		Outside:   nat.Route == mapdb.OutsideRTR,
		Node:      l.Node,
		Refreshed: t.lastRegister(m, l),
	}
	same := func(earlier mapdb.Lease) bool { return sameWay(&earlier.Registration, &l.Registration) }
	shown.Since = t.registeredSince(m, same, shown.Refreshed)
	if nat.Private.IsValid() {
		shown.Private = nat.Private.String()
	}
	if shown.Outside {
		shown.RTR = l.ETR.Addr.String()
	} else {
		shown.Public = publicText(l.ETR.Addr, t.publicPort(&l.Registration))
	}
	return shown
}

// publicPort prefers what a lispers.net router's last Info-Request has shown, which may be newer than its registration.
func (t Table) publicPort(r *mapdb.Registration) uint16 {
	if r.ETR.NAT.Route == mapdb.DataBinding && r.Node == "" {
		named, found := t.server.Authority.FindBinding(r.ETR.Addr, r.ETR.NAT.Name, t.server.Now())
		if found {
			return named.Public.Port()
		}
	}
	return r.ETR.NAT.Port
}

func publicText(addr netip.Addr, port uint16) string {
	if port == 0 {
		return addr.String()
	}
	return netip.AddrPortFrom(addr, port).String()
}

// publicAddresses lists the NAT bindings of a mapping, which may be none, as its registrations have them.
func (t Table) publicAddresses(m mapdb.Mapping) string {
	if !m.IsValid() {
		return ""
	}
	var public []string
	for _, l := range t.etrLeases(m) {
		if l.ETR.NAT.Route.IsBinding() {
			public = append(public, publicText(l.ETR.Addr, l.ETR.NAT.Port))
		}
	}
	slices.Sort(public)
	return strings.Join(public, " and ")
}

// siteNAT sets the Subscriber, NAT and Advice of a status, and returns the end of its summary.
func (t Table) siteNAT(site *authz.ActiveSite, status *apitypes.SiteStatus) (note string) {
	subscriber := t.Policy.SubscriberOf(site.Name)
	if subscriber != nil {
		status.Subscriber = subscriber.Name
	}
	if throughOwnRTR(t.Snapshot)+t.Snapshot.Registrations(mapdb.OutsideRTR) > 0 {
		status.NAT = t.bindingsOf(t.routersOf(site))
	}
	refusal, refused := site.Activity.LastRefusal()
	if refused && refusalNote(&status.Health, t.server.Now()) != "" {
		status.Advice = t.natAdvice(site, refusal.Reason)
	}
	if len(status.NAT) == 0 {
		return ""
	}
	return "; behind a NAT"
}

// natAdvice says what would end a refusal of NAT traversal. It returns "" for other refusals, and once that is done.
func (t Table) natAdvice(site *authz.ActiveSite, reason authz.Reason) string {
	const inFile = "to the server's configuration file, and send it SIGHUP"
	nat := t.Policy.NAT()
	subscriber := t.Policy.SubscriberOf(site.Name)
	var steps []string
	switch reason {
	case authz.NATDisabled, authz.SiteWithoutSubscriber:
		if !nat.Enabled {
			steps = append(steps, `add "nat: {enabled: true}" `+inFile)
		}
		if subscriber == nil && (len(nat.RTRs) == 0 || reason == authz.SiteWithoutSubscriber) {
			steps = append(steps, "give the site a subscriber: "+t.subscribeCommand(site))
		}
	case authz.NATUnauthenticated:
		if !nat.Unauthenticated {
			steps = append(steps, `add "nat: {unauthenticated: true}" `+inFile)
		}
	case authz.SubscriberDisabled, authz.SubscriberExpired:
		if subscriber != nil && subscriber.Standing(t.server.Now()) != authz.Allowed {
			steps = append(steps, "its subscriber is not served: lispms subscriber show "+subscriber.Name)
		}
	}
	return strings.Join(steps, "; then ")
}

// subscribeCommand returns the command that gives a site a subscriber.
func (t Table) subscribeCommand(site *authz.ActiveSite) string {
	if t.Policy.Subscriber(site.Name) != nil {
		return fmt.Sprintf("lispms subscriber set %s --add-site %[1]s", site.Name)
	}
	var instances []string
	for _, eid := range SpaceOf(site) {
		instances = append(instances, fmt.Sprint(eid.Instance()))
	}
	slices.Sort(instances)
	instances = slices.Compact(instances)
	command := fmt.Sprintf("lispms subscriber add %s --site %[1]s", site.Name)
	if !slices.Equal(instances, []string{"0"}) {
		command += " --instance " + strings.Join(instances, ",")
	}
	return command
}

// ExpectsNAT reports whether a site's router configuration should ask for NAT traversal, if nobody says.
func (t Table) ExpectsNAT(site *authz.ActiveSite) bool {
	if !t.Policy.NAT().Enabled {
		return false
	}
	behindNAT := func(r router) bool { return r.ETR.NAT.Route != mapdb.NoNAT }
	return t.Policy.SubscriberOf(site.Name) != nil || slices.ContainsFunc(t.routersOf(site), behindNAT)
}

// SitesOf returns a subscriber's sites, each with the addresses that it has now.
func (t Table) SitesOf(subscriber *authz.ActiveSubscriber) (sites []apitypes.SubscriberSite) {
	for _, name := range subscriber.Sites {
		site := t.Policy.Site(name)
		shown := apitypes.SubscriberSite{Name: name, Exists: site != nil, Addresses: []string{}}
		var routers []router
		if site != nil {
			routers = t.routersOf(site)
		}
		for _, r := range routers {
			addr := r.ETR.Addr.String()
			if r.ETR.NAT.Route == mapdb.NoNAT && !slices.Contains(shown.Addresses, addr) {
				shown.Addresses = append(shown.Addresses, addr)
			}
		}
		shown.NAT = t.bindingsOf(routers)
		sites = append(sites, shown)
	}
	return sites
}
