package mapdb

import (
	"cmp"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/lispms/lispms/lisp"
)

var errBadReplica = errors.New("mapdb: the other node's registrations cannot be read")

// retractionGrace spares a registration that its ETR has just repeated here: it
// has then left the other node, not the prefix.
const retractionGrace = 2 * time.Second

// Replica makes a database one of several that show the same table. Each node
// alone changes the registrations that it heard, and the others Import them. The
// answer follows from the set of all registrations, in whatever order they came.
//
// Its functions are called under the writer's lock.
type Replica struct {
	Node string
	// Changed is told of each prefix whose AppendOwn has changed.
	Changed func(lisp.EID)
	// Retracted is told that an ETR has withdrawn here what it registered at
	// another node. All nodes should pass the withdrawal to Retract.
	Retracted func(eid lisp.EID, withdrawal []byte)
	// LastAlive returns when a node was last known to live. Its registrations count as refreshed then.
	LastAlive func(node string) time.Time
}

// Replicate turns replication on. Without it, other nodes' registrations expire.
func (db *DB) Replicate(r Replica) {
	db.writer.Lock()
	defer db.writer.Unlock()
	db.replica = &r
}

// HeardBy reports whether one of the mapping's registrations was heard by another node, or by this one ("").
func (m Mapping) HeardBy(node string) bool { return len(claimsOf(m.entry, node)) > 0 }

// AppendOwn appends the registrations that this node heard, for Import. m may be the zero Mapping.
func AppendOwn(b []byte, m Mapping) []byte {
	for _, c := range claimsOf(m.entry, "") {
		b = append(binary.AppendUvarint(b, uint64(len(c.stored))), c.stored...)
	}
	return b
}

func claimsOf(e *entry, node string) (claims []*claim) {
	for i := 0; e != nil && i < e.Value.len(); i++ {
		if c, _, _ := e.Value.at(i); !c.Static && c.Node == node {
			claims = append(claims, c)
		}
	}
	return claims
}

func sameClaims(a, b []*claim) bool {
	return slices.EqualFunc(a, b, func(x, y *claim) bool { return x.stored == y.stored })
}

// stamp returns a Stamp that orders after all of a prefix's, whatever the nodes' clocks say.
func (tx *Tx) stamp(old *entry) uint64 {
	latest := latestStamp(old)
	if tx.db.replica == nil && latest == 0 {
		return 0 // alone, the order in the entry is enough, and more claims are shared
	}
	return max(latest+1, uint64(tx.now.UnixMilli()))
}

func latestStamp(e *entry) (latest uint64) {
	for i := 0; e != nil && i < e.Value.len(); i++ {
		c, _, _ := e.Value.at(i)
		latest = max(latest, c.Stamp)
	}
	return latest
}

// overruler returns the claim of the same ETR that another node heard later, or nil.
func overruler(holders []holder, i int) *claim {
	h := holders[i]
	for j, other := range slices.Backward(holders) {
		if other.Node != h.Node && !other.Static && other.Site == h.Site && other.supersedes(&h.Registration) &&
			(other.Version.NewerThan(h.Version) || j > i && !h.Version.NewerThan(other.Version)) {
			return other.claim
		}
	}
	return nil
}

// Import replaces what another node has heard of a prefix by the bytes of its AppendOwn.
// It returns the registrations of this node from which the prefix has moved away by this.
func (tx *Tx) Import(node string, eid lisp.EID, theirs []byte) (displaced []Registration, err error) {
	claims, err := tx.decodeClaims(node, theirs)
	if err != nil {
		return nil, err
	}
	old := tx.entries.Get(eid)
	gone := claimsOf(old, node)
	if sameClaims(gone, claims) {
		tx.vouch(old)
		return nil, nil
	}
	before := freeze(nil, old)
	holders := slices.DeleteFunc(slices.Clone(before), func(h holder) bool { return h.Node == node })
	for _, c := range claims {
		holders = append(holders, holder{claim: c, lease: tx.fresh})
	}
	holders = tx.settle(holders)
	cause, by := Registered, slices.MaxFunc(slices.Concat(gone, claims), func(a, b *claim) int { return cmp.Compare(a.Stamp, b.Stamp) })
	if len(claims) < len(gone) {
		cause = Withdrawn
	}
	var next *entry
	if len(holders) > 0 {
		next, _ = newEntry(eid, holders)
	}
	for i, h := range holders {
		wasInPlace := func(b holder) bool { return b.claim == h.claim && b.role != Displaced }
		if _, _, role := next.Value.at(i); role == Displaced && h.Node == "" && slices.ContainsFunc(before, wasInPlace) {
			displaced = append(displaced, h.Registration)
		}
	}
	tx.change(old, next, cause, by.ETR.Addr)
	return displaced, nil
}

func (tx *Tx) decodeClaims(node string, encoded []byte) (claims []*claim, err error) {
	for in := (reader{rest: encoded}); len(in.rest) > 0; {
		r, err := decodeRegistration(in.sized())
		if err != nil || r.Static || r.Site == "" || r.Locators.Size() > MaxLocatorBytes || len(claims) == maxETRs {
			return nil, errBadReplica
		}
		r.Node = node
		claims = append(claims, tx.db.claims.share(&r))
	}
	return claims, nil
}

// settle puts holders in the order that every node finds, and gives up those of
// this node that their ETR has since changed at another.
func (tx *Tx) settle(holders []holder) (kept []holder) {
	self := tx.db.replica.Node
	slices.SortStableFunc(holders, func(a, b holder) int {
		return cmp.Or(cmp.Compare(a.Stamp, b.Stamp), cmp.Compare(cmp.Or(a.Node, self), cmp.Or(b.Node, self)))
	})
	for i, h := range holders {
		later := overruler(holders, i)
		if h.Node != "" || later == nil || later.reply.Equal(h.reply) && later.Version == h.Version && later.Action == h.Action {
			kept = append(kept, h)
		}
	}
	return kept
}

// vouch renews the registrations of other nodes to when those were last alive.
func (tx *Tx) vouch(e *entry) {
	for i := 0; e != nil && tx.db.replica != nil && i < e.Value.len(); i++ {
		if c, l, _ := e.Value.at(i); c.Node != "" {
			l.renew(leaseAt(max(tx.db.replica.LastAlive(c.Node).Sub(tx.db.epoch), 0)))
		}
	}
}

// passOn tells the other nodes of a withdrawal that concerns them.
func (tx *Tx) passOn(e *entry, r *Registration) {
	for i := 0; tx.db.replica != nil && i < e.Value.len(); i++ {
		if c, _, _ := e.Value.at(i); c.Node != "" && c.Site == r.Site && r.supersedes(&c.Registration) {
			withdrawal := *r
			withdrawal.Stamp = latestStamp(e)
			encoded := appendRegistration(nil, &withdrawal)
			tx.OnCommit(func() { tx.db.replica.Retracted(e.EID, encoded) })
			return
		}
	}
}

// Retract applies a withdrawal that a node passed on to the registrations of this
// one, and to those of dead nodes, which cannot do it themselves.
func (tx *Tx) Retract(eid lisp.EID, withdrawal []byte) error {
	r, err := decodeRegistration(withdrawal)
	if err != nil || r.Static {
		return errBadReplica
	}
	if e := tx.entries.Get(eid); e != nil {
		tx.remove(e, Withdrawn, func(h holder) bool {
			switch {
			case h.Site != r.Site || !r.supersedes(&h.Registration) || h.Stamp > r.Stamp:
				return false
			case h.Node != "":
				return tx.db.replica != nil && tx.now.Sub(tx.db.replica.LastAlive(h.Node)) > retractionGrace
			}
			return h.lease&unconfirmed != 0 || tx.fresh.heard()-h.lease.heard() > retractionGrace
		})
	}
	return nil
}
