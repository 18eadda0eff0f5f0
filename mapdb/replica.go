package mapdb

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/lispms/lispms/lisp"
)

var errBadReplica = errors.New("mapdb: the other node's registrations cannot be read")

// retractionGrace is how long after a refresh here a withdrawal from another node is
// ignored. The ETR has then only changed from that node to this one, and keeps the prefix.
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
	// Allowed reports whether Import may take a registration. It must not keep its argument. Nil allows all.
	Allowed func(lisp.EID, *Registration) bool
}

// Replicate turns replication on. Without it, other nodes' registrations expire.
func (db *DB) Replicate(r Replica) {
	db.writer.Lock()
	defer db.writer.Unlock()
	db.replica = &r
}

// HeardBy reports whether one of the mapping's registrations was heard by another node, or by this one ("").
func (m Mapping) HeardBy(node string) bool { return len(registrationsOf(m.entry, node)) > 0 }

// AppendOwn appends the registrations that this node heard, for Import. m may be the zero Mapping.
func AppendOwn(b []byte, m Mapping) []byte {
	for _, reg := range registrationsOf(m.entry, "") {
		b = appendSized(b, reg.stored)
	}
	return b
}

// AppendHeardBy appends what AppendOwn gave at another node, as far as this one still holds it.
func AppendHeardBy(b []byte, m Mapping, node string) []byte {
	for _, reg := range registrationsOf(m.entry, node) {
		asOwn := reg.Registration
		asOwn.Node = ""
		b = appendSized(b, string(appendRegistration(nil, &asOwn)))
	}
	return b
}

// registrationsOf returns those of e that a node heard. e may be nil.
func registrationsOf(e *entry, node string) (registrations []*sharedRegistration) {
	for i := 0; e != nil && i < e.Value.len(); i++ {
		reg, _, _ := e.Value.at(i)
		if !reg.Static && reg.Node == node {
			registrations = append(registrations, reg)
		}
	}
	return registrations
}

func sameRegistrations(a, b []*sharedRegistration) bool {
	return slices.EqualFunc(a, b, func(x, y *sharedRegistration) bool { return x.stored == y.stored })
}

// stamp returns a Stamp that orders after all of a prefix's, whatever the nodes' clocks say.
func (tx *Tx) stamp(old *entry) uint64 {
	latest := latestStamp(old)
	if tx.db.replica == nil && latest == 0 {
		return 0 // without a cluster the entry's order is enough, and equal registrations stay shared
	}
	return max(latest+1, uint64(tx.now.UnixMilli()))
}

func latestStamp(e *entry) (latest uint64) {
	for i := 0; e != nil && i < e.Value.len(); i++ {
		reg, _, _ := e.Value.at(i)
		latest = max(latest, reg.Stamp)
	}
	return latest
}

// newerElsewhere returns a later registration by the ETR of bindings[i] that another node heard, or nil.
func newerElsewhere(bindings []binding, i int) *sharedRegistration {
	b := bindings[i]
	for j, other := range slices.Backward(bindings) {
		if other.Node == b.Node || other.Static || other.Site != b.Site || !other.supersedes(&b.Registration) {
			continue
		}
		if other.Version.NewerThan(b.Version) || j > i && !b.Version.NewerThan(other.Version) {
			return other.sharedRegistration
		}
	}
	return nil
}

// Import replaces what another node has heard of a prefix by the bytes of its AppendOwn.
// It returns the registrations of this node from which the prefix has moved away by this.
// With the node "", they become this node's own, unconfirmed until their ETRs are heard.
func (tx *Tx) Import(node string, eid lisp.EID, theirs []byte) (displaced []Registration, err error) {
	registrations, err := tx.decodeRegistrations(node, theirs)
	if err != nil {
		return nil, err
	}
	registrations = slices.DeleteFunc(registrations, func(reg *sharedRegistration) bool {
		r := tx.db.replica
		return r != nil && r.Allowed != nil && !r.Allowed(eid, &reg.Registration)
	})
	old := tx.entries.get(eid)
	gone := registrationsOf(old, node)
	if sameRegistrations(gone, registrations) {
		tx.renewRemote(old)
		return nil, nil
	}
	before := freeze(nil, old)
	bindings := slices.DeleteFunc(slices.Clone(before), func(b binding) bool { return !b.Static && b.Node == node })
	l := tx.fresh
	if node == "" {
		l |= unconfirmed
	}
	for _, reg := range registrations {
		bindings = append(bindings, binding{sharedRegistration: reg, lease: l})
	}
	bindings = tx.reconcile(bindings)
	byStamp := func(a, b *sharedRegistration) int { return cmp.Compare(a.Stamp, b.Stamp) }
	latest := slices.MaxFunc(slices.Concat(gone, registrations), byStamp)
	cause := Registered
	if len(registrations) < len(gone) {
		cause = Withdrawn
	}
	var next *entry
	if len(bindings) > 0 {
		next, _ = newEntry(eid, bindings)
	}
	for i, b := range bindings {
		wasInPlace := func(earlier binding) bool {
			return earlier.sharedRegistration == b.sharedRegistration && earlier.role != Displaced
		}
		_, _, role := next.Value.at(i)
		if role == Displaced && b.Node == "" && slices.ContainsFunc(before, wasInPlace) {
			displaced = append(displaced, b.Registration)
		}
	}
	tx.change(old, next, cause, latest.ETR.Addr)
	return displaced, nil
}

func (tx *Tx) decodeRegistrations(node string, encoded []byte) (registrations []*sharedRegistration, err error) {
	in := reader{rest: encoded}
	for len(in.rest) > 0 {
		r, err := decodeRegistration(in.sized())
		if err != nil || r.Static || r.Site == "" || r.Locators.Size() > MaxLocatorBytes || len(registrations) == maxETRs {
			return nil, errBadReplica
		}
		r.Node = node
		registrations = append(registrations, tx.db.registrations.share(&r))
	}
	return registrations, nil
}

// reconcile sorts bindings into the same order on every node. It drops those heard
// here whose ETR has since registered something different at another node.
func (tx *Tx) reconcile(bindings []binding) (kept []binding) {
	self := tx.db.replica.Node
	slices.SortStableFunc(bindings, func(a, b binding) int {
		return cmp.Or(cmp.Compare(a.Stamp, b.Stamp), cmp.Compare(cmp.Or(a.Node, self), cmp.Or(b.Node, self)))
	})
	for i, b := range bindings {
		later := newerElsewhere(bindings, i)
		changed := later != nil && (!later.reply.Equal(b.reply) || later.Version != b.Version || later.Action != b.Action)
		if b.Node != "" || !changed {
			kept = append(kept, b)
		}
	}
	return kept
}

// renewRemote counts the registrations that other nodes heard as refreshed when those nodes were last alive.
func (tx *Tx) renewRemote(e *entry) {
	for i := 0; e != nil && tx.db.replica != nil && i < e.Value.len(); i++ {
		reg, l, _ := e.Value.at(i)
		if reg.Node != "" {
			lastAlive := tx.db.replica.LastAlive(reg.Node).Sub(tx.db.epoch)
			l.renew(leaseAt(max(lastAlive, 0)))
		}
	}
}

// forwardWithdrawal tells the other nodes of a withdrawal, if one of them heard the registration.
func (tx *Tx) forwardWithdrawal(e *entry, r *Registration) {
	for i := 0; tx.db.replica != nil && i < e.Value.len(); i++ {
		reg, _, _ := e.Value.at(i)
		if reg.Node != "" && reg.Site == r.Site && r.supersedes(&reg.Registration) {
			withdrawal := *r
			withdrawal.Stamp = latestStamp(e)
			encoded := appendRegistration(nil, &withdrawal)
			tx.OnCommit(func() { tx.db.replica.Retracted(e.EID, encoded) })
			return
		}
	}
}

// Retract applies a withdrawal that another node has forwarded. It removes the
// registrations that this node heard, and those of dead nodes, which cannot do it themselves.
func (tx *Tx) Retract(eid lisp.EID, withdrawal []byte) error {
	r, err := decodeRegistration(withdrawal)
	if err != nil || r.Static {
		return errBadReplica
	}
	e := tx.entries.get(eid)
	if e != nil {
		tx.remove(e, Withdrawn, func(b binding) bool {
			switch {
			case b.Site != r.Site || !r.supersedes(&b.Registration) || b.Stamp > r.Stamp:
				return false
			case b.Node != "":
				return tx.db.replica != nil && tx.now.Sub(tx.db.replica.LastAlive(b.Node)) > retractionGrace
			}
			return b.lease&unconfirmed != 0 || tx.fresh.heard()-b.lease.heard() > retractionGrace
		})
	}
	return nil
}
