package authz

import (
	"net/netip"
	"time"
)

// NAT says how routers behind a NAT are served. The zero value refuses them.
type NAT struct {
	Enabled bool
	// RTRs take their traffic. If there are none, this server does.
	RTRs []RTR
	// Unauthenticated also serves lispers.net's routers, whose Info-Requests have no MAC. Their RTR is always this server.
	Unauthenticated bool
}

// RTR is another machine's Re-encapsulating Tunnel Router.
type RTR struct {
	Addr netip.Addr
	// Secret signs Map-Notifies for it. It may be empty.
	Secret Secret
}

// RTRAt returns the outside RTR with an address, or nil.
func (n *NAT) RTRAt(addr netip.Addr) *RTR {
	for i := range n.RTRs {
		if n.RTRs[i].Addr == addr {
			return &n.RTRs[i]
		}
	}
	return nil
}

// NAT returns the settings for routers behind a NAT. They must not be changed.
func (p *Policy) NAT() *NAT { return &p.nat }

// PermitRTR decides whether this server may carry the traffic of a site behind a NAT, and returns
// the subscriber whose usage that is. The subscriber is also returned if it is not in good standing.
func (p *Policy) PermitRTR(site string, now time.Time) (*ActiveSubscriber, Reason) {
	subscriber := p.SubscriberOf(site)
	switch {
	case !p.nat.Enabled:
		return nil, NATDisabled
	case subscriber == nil:
		return nil, SiteWithoutSubscriber
	}
	return subscriber, subscriber.Standing(now)
}
