package mapdb

import (
	"slices"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

const (
	// MaxLocatorBytes bounds a prefix's locators, so that its record fits a Map-Reply over IPv6.
	MaxLocatorBytes = 1152
	maxETRs         = 16
)

// entry is a prefix and its state. A change replaces the entry; only its leases change in place.
// It fills one cache line exactly, and is most of a large table's memory.
type entry = eidtree.Item[state]

// state is all that is known of a prefix. Nearly every prefix has one
// registration, which is then kept in answer and lease. A prefix with
// more has an answer of its own, which lists them in its field several.
type state struct {
	answer   *sharedRegistration
	lease    lease
	revision uint64
}

// Role is the part that a registration has in its prefix's answer.
type Role uint8

// The roles.
const (
	// Answering is the answer, or is merged into it.
	Answering Role = iota
	// Standby would answer if the others went.
	Standby
	// Displaced has no locator in common with a later registration: the prefix has moved.
	Displaced
)

// binding ties a registration to one prefix, with the lease and the role that it has there.
type binding struct {
	*sharedRegistration
	lease lease
	role  Role
}

// len returns the number of registrations.
func (s *state) len() int {
	if s.answer.several == nil {
		return 1
	}
	return len(*s.answer.several)
}

// at returns one of the registrations, with its lease and role.
func (s *state) at(i int) (*sharedRegistration, *lease, Role) {
	if s.answer.several == nil {
		return s.answer, &s.lease, Answering
	}
	b := &(*s.answer.several)[i]
	return b.sharedRegistration, &b.lease, b.role
}

// site returns the site that has registered the prefix, or "".
func (s *state) site() string {
	for i := range s.len() {
		reg, _, _ := s.at(i)
		if !reg.Static {
			return reg.Site
		}
	}
	return ""
}

// outdates reports whether a registered version is newer than v.
func (s *state) outdates(v lisp.Version) bool {
	for i := range s.len() {
		reg, _, _ := s.at(i)
		if !reg.Static && reg.Version.NewerThan(v) {
			return true
		}
	}
	return false
}

// refresh renews the registration that r repeats. It reports false if r
// is more than a repeat, or cannot be renewed now, and so must go through Tx.Register.
func (s *state) refresh(r *Registration, now lease) bool {
	for i := range s.len() {
		reg, l, role := s.at(i)
		if reg.Node == "" && reg.ETR == r.ETR && reg.sameContent(r) {
			return role != Displaced && (r.Static || !s.outdates(r.Version)) && l.renew(now)
		}
	}
	return false
}

// confirmed reports whether the whole answer was heard since the database was opened.
func (s *state) confirmed() bool {
	for i := range s.len() {
		reg, l, role := s.at(i)
		if role == Answering && !reg.Static && l.load()&unconfirmed != 0 {
			return false
		}
	}
	return true
}

// newEntry works out the answer of one or more registrations. It reports
// whether all merged locators fit MaxLocatorBytes.
func newEntry(eid lisp.EID, bindings []binding) (e *entry, fits bool) {
	e = &entry{EID: eid}
	s := &e.Value
	if len(bindings) == 1 {
		s.answer = bindings[0].sharedRegistration
		s.lease = bindings[0].lease
		return e, true
	}
	several := slices.Clone(bindings)
	s.answer = &sharedRegistration{several: &several}
	fits = s.combine()
	// A static mapping takes precedence over all that the ETRs say.
	for i := range several {
		if several[i].Static {
			for j := range several {
				if several[j].role == Answering {
					several[j].role = Standby
				}
			}
			s.answer.repeat(several[i].sharedRegistration)
			several[i].role = Answering
		}
	}
	return e, fits
}

// repeat makes a prefix's own answer say what one of its registrations says.
func (reg *sharedRegistration) repeat(leader *sharedRegistration) {
	reg.reply = leader.reply
	reg.Registration = leader.Registration
}

// combine gives each ETR its role and fills in their joint answer. The leader is
// the latest registration that is not outdated. Others join its answer if both have the merge bit.
func (s *state) combine() (fits bool) {
	answer := s.answer
	bindings := *answer.several
	var leader *sharedRegistration
	current := func(i int) bool { return !s.outdates(bindings[i].Version) && newerElsewhere(bindings, i) == nil }
	for i, b := range bindings {
		// Versions wrap around, so each may be older than another. The first then leads.
		if !b.Static && (leader == nil || current(i)) {
			leader = b.sharedRegistration
		}
	}
	answer.repeat(leader)
	fits = true
	var merged []*sharedRegistration
	for i := range bindings {
		b := &bindings[i]
		switch {
		case b.Static:
		case b.sharedRegistration == leader, leader.Merge && b.Merge && current(i):
			b.role = Answering
			merged = append(merged, b.sharedRegistration)
		default:
			b.role = Standby
		}
	}
	if len(merged) > 1 {
		fits = answer.merge(merged)
	}
	// An ETR on standby that shares no locator with the answer has lost the prefix.
	for i := range bindings {
		b := &bindings[i]
		apart := b.Locators.Len() > 0 && answer.reply.Len() > 0 && !overlap(b.Locators, answer.reply)
		if !b.Static && b.role == Standby && apart && (!b.Merge || !leader.Merge) {
			b.role = Displaced
		}
		answer.ProxyReply = answer.ProxyReply || b.ProxyReply && b.role != Displaced
	}
	return fits
}

// merge unites the members' locators. If several list the same address, the one
// that marks it as local is kept, or else the latest.
func (reg *sharedRegistration) merge(members []*sharedRegistration) (fits bool) {
	var all []lisp.Locator
	for _, m := range members {
		reg.TTL = min(reg.TTL, m.TTL)
		if m.Version != reg.Version {
			reg.Version = 0 // an ETR would drop packets with a version that it does not have
		}
		for l := range m.Locators.All() {
			i := slices.IndexFunc(all, l.SameAddress)
			if i < 0 {
				all = append(all, l)
			} else if l.Local || !all[i].Local {
				all[i] = l
			}
		}
	}
	fits = true
	reg.reply = replyForm(all)
	for reg.reply.Size() > MaxLocatorBytes {
		fits = false
		all = all[:len(all)-1]
		reg.reply = replyForm(all)
	}
	return fits
}
