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
	// maxReferrals is for each peer, maxSteps for each walk, and maxNodes for each referral.
	maxReferrals = 10_000
	maxSteps     = 16
	maxNodes     = 16
)

// Negative TTLs in minutes (RFC 8111 §7.3.2).
const (
	notRegisteredTTL = 1
	holeTTL          = 15
)

// referral is a cached delegation.
type referral struct {
	eid           lisp.EID
	action        lisp.ReferralAction
	nodes         []netip.AddrPort
	expires, used time.Duration
}

func (r *referral) Prefix() lisp.EID        { return r.eid }
func (r *referral) Expires() time.Duration  { return r.expires }
func (r *referral) LastUsed() time.Duration { return r.used }

// walk is a lookup's place in the tree.
type walk struct {
	// at is the referral that is being followed, or nil at the root.
	at    *referral
	steps int
	// cached means that the walk began below the root, on what may be out of date.
	cached bool
	// unregistered lists the Map-Servers that have no registration.
	unregistered []netip.Addr
}

func (t *turn) beginWalk(l *lookup, useCache bool) {
	_, l.scope = t.owner(l.address)
	l.walk = walk{steps: l.walk.steps}
	if r := l.peer.referrals.Lookup(l.address, t.now); r != nil && useCache {
		l.walk.cached = true
		t.follow(l, r)
	} else {
		t.turnTo(l, l.peer.Servers)
	}
}

func (t *turn) follow(l *lookup, r *referral) {
	// A node answers only for what was delegated to it.
	if l.walk.at, r.used = r, t.now; l.scope.Contains(r.eid) {
		l.scope = r.eid
	}
	t.turnTo(l, r.nodes)
}

// restart gives up a cached referral that has led nowhere, once.
func (t *turn) restart(l *lookup) {
	if !l.walk.cached {
		t.end(l, authz.PeerUnavailable)
		return
	}
	t.distrust(l)
	t.beginWalk(l, false)
}

// distrust forgets the referral at which a walk got stuck.
func (t *turn) distrust(l *lookup) {
	if l.walk.at != nil {
		l.peer.referrals.Install(l.walk.at.eid, nil, t.now, maxReferrals)
	}
}

// isAcknowledgement spots an MS-ACK, which is no fault when its Map-Reply has overtaken it.
func isAcknowledgement(message []byte) bool {
	const actionByte = 18
	return lisp.TypeOf(message) == lisp.TypeMapReferral && len(message) > actionByte && lisp.ReferralAction(message[actionByte]>>5) == lisp.MapServerAck
}

// takeReferral is RFC 8111 §7.3.2.
func (t *turn) takeReferral(l *lookup, d *lisp.Datagram) authz.Reason {
	var m lisp.MapReferral
	if err := m.Decode(d.Payload); err != nil {
		return authz.ReasonOf(err)
	}
	i := slices.IndexFunc(m.Referrals, func(r lisp.Referral) bool { return r.EID.Contains(l.address) })
	if i < 0 {
		return authz.PeerOverclaim
	}
	l.peer.stats.Referrals++
	if l.walk.at == nil {
		l.peer.preferred = l.asked()
	}
	switch r := &m.Referrals[i]; r.Action {
	case lisp.NodeReferral, lisp.MapServerReferral:
		t.descend(l, r, d.Remote.Addr())
	case lisp.MapServerAck:
		// The Map-Reply comes by itself.
	case lisp.NotRegistered:
		l.walk.unregistered = append(l.walk.unregistered, d.Remote.Addr())
		if others := l.untried(); len(others) > 0 && len(l.walk.unregistered) < maxNodes {
			t.turnTo(l, others)
		} else {
			t.deny(l, r, notRegisteredTTL)
		}
	case lisp.DelegationHole:
		t.deny(l, r, holeTTL)
	default:
		t.restart(l)
	}
	return authz.Allowed
}

func (l *lookup) untried() []netip.AddrPort {
	first := l.Turn - mapclient.Turn(l.Tries-1)
	return slices.DeleteFunc(slices.Concat(l.servers[first:], l.servers[:first]), func(s netip.AddrPort) bool { return slices.Contains(l.walk.unregistered, s.Addr()) })
}

func (t *turn) descend(l *lookup, r *lisp.Referral, from netip.Addr) {
	next := &referral{eid: r.EID, action: r.Action, expires: t.now + cache.Lifetime(min(r.TTL, maxTTL))}
	for node := range r.Nodes.All() {
		if ippacket.SafeTarget(node.Addr, from.IsLoopback()) && len(next.nodes) < maxNodes {
			next.nodes = append(next.nodes, netip.AddrPortFrom(node.Addr, t.cfg.NodePort))
		}
	}
	// A referral that leads no deeper is a loop (§7.3.4).
	if l.walk.steps++; l.walk.steps > maxSteps || len(next.nodes) == 0 || l.walk.at != nil && r.EID.Bits() <= l.walk.at.eid.Bits() {
		t.restart(l)
		return
	}
	if !r.Incomplete {
		l.peer.referrals.Install(next.eid, []*referral{next}, t.now, maxReferrals)
	}
	t.follow(l, next)
}

// deny ends a walk with a negative answer.
func (t *turn) deny(l *lookup, r *lisp.Referral, ttl uint32) {
	negative := lisp.Record{EID: r.EID, TTL: min(r.TTL, ttl), Action: lisp.NativelyForward}
	l.peer.learn(l.address, l.scope, []lisp.Record{negative}, netip.Addr{}, t.now)
	t.end(l, authz.Allowed)
}
