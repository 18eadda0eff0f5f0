package server

import (
	"net/netip"
	"sync/atomic"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// referralTTL is in minutes (RFC 8111 §6.4).
const referralTTL = 1440

// DDT is the server's place in a Delegated Database Tree (RFC 8111). Its sites
// and mappings need no entry, and win over delegations.
type DDT struct {
	// Authoritative prefixes have holes wherever there is no delegation or site.
	Authoritative []lisp.EID
	// Delegations should also be foreign prefixes of the database, or plain negative replies cover them.
	Delegations []Delegation
	// MapServers are all that serve our sites, this one included. Without them the set is incomplete.
	MapServers []netip.Addr
}

// Delegation hands a prefix to other DDT nodes.
type Delegation struct {
	EID   lisp.EID
	Nodes []netip.Addr
	// MapServers means that the nodes are Map-Servers.
	MapServers bool
}

// ddtNode is a DDT as workers read it.
type ddtNode struct {
	authoritative eidtree.Tree[struct{}]
	delegations   eidtree.Tree[lisp.Referral]
	mapServers    lisp.Locators
}

// SetDDT replaces the server's place in the tree.
func (s *Server) SetDDT(ddt DDT) {
	node := &ddtNode{mapServers: referralSet(ddt.MapServers...)}
	authoritative := node.authoritative.Txn()
	delegations := node.delegations.Txn()
	for _, eid := range ddt.Authoritative {
		authoritative.Put(&eidtree.Item[struct{}]{EID: eid})
	}
	for _, d := range ddt.Delegations {
		r := lisp.Referral{Action: lisp.NodeReferral, Nodes: referralSet(d.Nodes...), TTL: referralTTL}
		if d.MapServers {
			r.Action = lisp.MapServerReferral
		}
		delegations.Put(&eidtree.Item[lisp.Referral]{EID: d.EID, Value: r})
	}
	node.authoritative = authoritative.Commit()
	node.delegations = delegations.Commit()
	s.ddt.Store(node)
}

func referralSet(nodes ...netip.Addr) lisp.Locators {
	var set []lisp.Locator
	for _, node := range nodes {
		set = append(set, lisp.Locator{Addr: node, Reachable: true})
	}
	return lisp.NewLocators(set...)
}

// referrer is a Worker's part in DDT.
type referrer struct {
	message lisp.MapReferral
	// ownSets holds a referral set for each of our addresses.
	ownSets map[netip.Addr]lisp.Locators
	sent    [lisp.NotAuthoritative + 1]atomic.Uint64
}

// refer sends the Map-Referral for a DDT request, and leaves in the request the
// records that are registered here, which are owed a Map-Reply too (RFC 8111 §7.2).
func (w *Worker) refer(d *lisp.Datagram) (reason authz.Reason) {
	if !w.canSend(d.Remote, d.Remote.Addr().IsLoopback()) {
		w.request.Queries = w.request.Queries[:0]
		return authz.UnsafeTarget
	}
	m := &w.ddt.message
	m.Nonce = w.request.Nonce
	m.Referrals = m.Referrals[:0]
	registered := w.request.Queries[:0]
	room := lisp.ReplyRoom(d.Remote.Addr())
	size := 0
	for i := range w.request.Queries {
		q := &w.request.Queries[i]
		r := w.referralFor(q, d.Local.Addr(), room)
		size += r.Size()
		if size > room && i > 0 {
			reason = authz.ReplyFull
			break
		}
		m.Referrals = append(m.Referrals, r)
		if r.Action == lisp.MapServerAck {
			registered = append(registered, *q)
		}
	}
	w.request.Queries = registered
	size = m.Size()
	if !w.server.cfg.Authority.AllowSize(d.Remote.Addr(), authz.DirectReply, len(d.Payload), size, w.now) {
		w.request.Queries = registered[:0]
		return authz.TargetRateLimited
	}
	w.out.Add(lisp.Datagram{Payload: m.AppendTo(w.out.Buffer(size)), Local: d.Local, Remote: d.Remote})
	for i := range m.Referrals {
		w.ddt.sent[m.Referrals[i].Action].Add(1)
	}
	return reason
}

func (w *Worker) referralFor(q *lisp.Query, local netip.Addr, room int) lisp.Referral {
	node := w.server.ddt.Load()
	address := q.EID.First()
	records, answer := w.snapshot.Lookup(w.records[:0], q, room)
	w.records = records
	// The lookup's prefix is safe to refer to: even a negative one covers no site or mapping.
	r := lisp.Referral{EID: records[0].EID, TTL: records[0].TTL, Encoding: q.Encoding, Authoritative: true}
	if answer.Mapping.IsValid() || answer.Unregistered {
		r.Action = lisp.NotRegistered
		if answer.Mapping.IsValid() {
			r.Action = lisp.MapServerAck
			r.TTL = referralTTL
		}
		r.Nodes = node.mapServers
		if r.Nodes.Len() == 0 {
			r.Nodes = w.ddt.ownSet(local)
			r.Incomplete = true
		}
		return r
	}
	length := max(r.EID.Bits(), node.delegations.Clearance(address))
	authority, _ := node.authoritative.Longest(address)
	delegation, _ := node.delegations.Longest(address)
	switch {
	case delegation != nil:
		// Outside our authority it is a hint (§7.1.1).
		r = delegation.Value
		r.Encoding = q.Encoding
		r.Authoritative = authority != nil
	case authority != nil:
		r.Action = lisp.DelegationHole
		length = max(length, authority.EID.Bits())
	default:
		return lisp.Referral{EID: q.EID, Encoding: q.Encoding, Action: lisp.NotAuthoritative, Incomplete: true}
	}
	if address.Family() == lisp.Name {
		length = min((length+7)&^7, q.EID.Bits()) // whole characters
	}
	r.EID = address.Truncate(length)
	return r
}

func (r *referrer) ownSet(local netip.Addr) lisp.Locators {
	const most = 256
	set, known := r.ownSets[local]
	if !known {
		if r.ownSets == nil || len(r.ownSets) == most {
			r.ownSets = map[netip.Addr]lisp.Locators{}
		}
		set = referralSet(local)
		r.ownSets[local] = set
	}
	return set
}
