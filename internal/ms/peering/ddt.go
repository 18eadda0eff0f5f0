package peering

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/internal/mapclient/cache"
	"github.com/lispms/lispms/lisp"
)

const (
	// maxReferrals bounds the referral cache of each peer.
	maxReferrals = 10_000
	// maxWalkSteps bounds the referrals that one lookup follows.
	maxWalkSteps = 16
	// maxNodes bounds the nodes that are taken from one referral.
	maxNodes = 16
)

// Negative TTLs in minutes (RFC 8111 §7.3.2).
const (
	notRegisteredTTL = 1
	holeTTL          = 15
)

// referral is a cached delegation.
type referral struct {
	eid           lisp.EID
	depth         int // as deepest gives it
	action        lisp.ReferralAction
	nodes         []netip.AddrPort
	expires, used time.Duration
}

func (r *referral) Prefix() lisp.EID        { return r.eid }
func (r *referral) Expires() time.Duration  { return r.expires }
func (r *referral) LastUsed() time.Duration { return r.used }

// walk is a lookup's progress down the DDT tree (RFC 8111).
type walk struct {
	// referral is the referral that is being followed, or nil at the root.
	referral *referral
	steps    int
	// cached means that the walk began below the root, on what may be out of date.
	cached bool
	// unregistered lists the Map-Servers that have no registration.
	unregistered []netip.Addr
}

// beginWalk asks the nodes of the best cached referral, or else the roots.
func (t *timeStep) beginWalk(l *lookup, useCache bool) {
	_, l.scope = t.owner(l.address)
	l.walk = walk{steps: l.walk.steps}
	r := l.peer.referrals.Lookup(l.address, t.now)
	if r != nil && useCache {
		l.walk.cached = true
		t.follow(l, r)
	} else {
		t.askServers(l, l.peer.Servers)
	}
}

// follow asks the nodes that a referral names.
func (t *timeStep) follow(l *lookup, r *referral) {
	l.walk.referral = r
	r.used = t.now
	// A node answers only for what was delegated to it.
	if l.scope.Contains(r.eid) {
		l.scope = r.eid
	}
	t.askServers(l, r.nodes)
}

// restart handles a walk that has led nowhere. One that began at a cached referral begins
// again at the roots. Any other fails.
func (t *timeStep) restart(l *lookup) {
	if !l.walk.cached {
		t.end(l, authz.PeerUnavailable)
		return
	}
	t.evictReferral(l)
	t.beginWalk(l, false)
}

// evictReferral forgets the referral at which a walk got stuck.
func (t *timeStep) evictReferral(l *lookup) {
	if l.walk.referral != nil {
		l.peer.referrals.Install(l.walk.referral.eid, nil, t.now, maxReferrals)
	}
}

// isMapServerAck reports whether a message is a Map-Referral with the action MS-ACK. The
// Map-Reply may overtake it and end the lookup, so an unknown nonce in it is not counted as a drop.
func isMapServerAck(message []byte) bool {
	const actionByte = 18
	if lisp.TypeOf(message) != lisp.TypeMapReferral || len(message) <= actionByte {
		return false
	}
	return lisp.ReferralAction(message[actionByte]>>5) == lisp.MapServerAck
}

// takeReferral acts on a Map-Referral (RFC 8111 §7.3.2).
func (t *timeStep) takeReferral(l *lookup, d *lisp.Datagram) authz.Reason {
	var m lisp.MapReferral
	if err := m.Decode(d.Payload); err != nil {
		return authz.ReasonOf(err)
	}
	r, depth := deepest(m.Referrals, l.address)
	if r == nil {
		return authz.PeerOverclaim
	}
	l.peer.stats.Referrals++
	if l.walk.referral == nil {
		l.peer.preferred = l.asked()
	}
	switch r.Action {
	case lisp.NodeReferral, lisp.MapServerReferral:
		t.followDeeper(l, r, depth, d.Remote.Addr())
	case lisp.MapServerAck:
		// The Map-Server has passed the request on. Keep waiting for the Map-Reply.
	case lisp.NotRegistered:
		l.walk.unregistered = append(l.walk.unregistered, d.Remote.Addr())
		others := l.untried()
		if len(others) > 0 && len(l.walk.unregistered) < maxNodes {
			t.askServers(l, others)
		} else {
			t.endNegative(l, r, notRegisteredTTL)
		}
	case lisp.DelegationHole:
		t.endNegative(l, r, holeTTL)
	default:
		t.restart(l)
	}
	return authz.Allowed
}

// deepest returns the most specific referral for an address, or nil. A referral of whole instances
// becomes one of the address's own instance and family. depth is how much of the tree's key the
// referral fixes: the instance ID, then the family, then the prefix (RFC 8111 §4.1).
func deepest(referrals []lisp.Referral, address lisp.EID) (best *lisp.Referral, depth int) {
	const instanceAndFamily = 32 + 16
	for _, r := range referrals {
		prefix, covers := r.Covers(address)
		fixed := int(r.InstanceBits)
		if r.EID.IsValid() {
			fixed = instanceAndFamily + prefix.Bits()
		}
		if covers && (best == nil || fixed > depth) {
			r.EID = prefix
			best = &r
			depth = fixed
		}
	}
	return best, depth
}

// untried returns the servers that have not said "not registered", beginning where the last request began.
func (l *lookup) untried() (servers []netip.AddrPort) {
	first := l.Turn - mapclient.Turn(l.Tries-1)
	for _, server := range slices.Concat(l.servers[first:], l.servers[:first]) {
		if !slices.Contains(l.walk.unregistered, server.Addr()) {
			servers = append(servers, server)
		}
	}
	return servers
}

// followDeeper checks a referral to further nodes, caches it and follows it.
func (t *timeStep) followDeeper(l *lookup, r *lisp.Referral, depth int, from netip.Addr) {
	next := &referral{eid: r.EID, depth: depth, action: r.Action, expires: t.now + cache.Lifetime(min(r.TTL, maxTTL))}
	for node := range r.Nodes.All() {
		for _, addr := range [...]netip.Addr{node.Addr, node.AltAddr} {
			to := netip.AddrPortFrom(addr, t.cfg.NodePort)
			isNew := addr.IsValid() && !slices.Contains(next.nodes, to)
			if isNew && ippacket.SafeTarget(addr, from.IsLoopback()) && len(next.nodes) < maxNodes {
				next.nodes = append(next.nodes, to)
			}
		}
	}
	l.walk.steps++
	// A referral that leads no deeper is a loop (§7.3.4).
	loops := l.walk.referral != nil && depth <= l.walk.referral.depth
	if loops || l.walk.steps > maxWalkSteps || len(next.nodes) == 0 {
		t.restart(l)
		return
	}
	if !r.Incomplete {
		l.peer.referrals.Install(next.eid, []*referral{next}, t.now, maxReferrals)
	}
	t.follow(l, next)
}

// endNegative ends a walk with a negative answer.
func (t *timeStep) endNegative(l *lookup, r *lisp.Referral, ttl uint32) {
	negative := lisp.Record{EID: r.EID, TTL: min(r.TTL, ttl), Action: lisp.NativelyForward}
	l.learn([]lisp.Record{negative}, netip.Addr{}, t.now)
	t.end(l, authz.Allowed)
}
