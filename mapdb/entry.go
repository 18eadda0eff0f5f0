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

type entry = eidtree.Item[state]

// state is all that is known of a prefix. Nearly every prefix has one
// registration, which is then answer, under lease.
type state struct {
	answer   *claim
	lease    lease
	several  *[]holder // oldest change first
	revision uint64
	filed    wheelPosition // the writer's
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

// holder is one registration of a prefix.
type holder struct {
	*claim
	lease lease
	role  Role
}

func (s *state) len() int {
	if s.several == nil {
		return 1
	}
	return len(*s.several)
}

func (s *state) at(i int) (*claim, *lease, Role) {
	if s.several == nil {
		return s.answer, &s.lease, Answering
	}
	h := &(*s.several)[i]
	return h.claim, &h.lease, h.role
}

// site returns the site that has registered the prefix, or "".
func (s *state) site() string {
	for i := range s.len() {
		if c, _, _ := s.at(i); !c.Static {
			return c.Site
		}
	}
	return ""
}

// outdates reports whether a registered version is newer than v.
func (s *state) outdates(v lisp.Version) bool {
	for i := range s.len() {
		if c, _, _ := s.at(i); !c.Static && c.Version.NewerThan(v) {
			return true
		}
	}
	return false
}

// refresh renews the registration that r repeats. It reports false if r needs the writer.
func (s *state) refresh(r *Registration, now lease) bool {
	for i := range s.len() {
		if c, l, role := s.at(i); c.Node == "" && c.ETR == r.ETR && c.saysTheSame(r) {
			return role != Displaced && (r.Static || !s.outdates(r.Version)) && l.renew(now)
		}
	}
	return false
}

// confirmed reports whether the whole answer was heard since the database was opened.
func (s *state) confirmed() bool {
	for i := range s.len() {
		if c, l, role := s.at(i); role == Answering && !c.Static && l.load()&unconfirmed != 0 {
			return false
		}
	}
	return true
}

// newEntry works out the answer of one or more registrations. It reports
// whether all merged locators found room.
func newEntry(eid lisp.EID, holders []holder) (e *entry, fits bool) {
	e = &entry{EID: eid}
	s := &e.Value
	if len(holders) == 1 {
		s.answer, s.lease = holders[0].claim, holders[0].lease
		return e, true
	}
	several := slices.Clone(holders)
	s.several = &several
	s.answer, fits = s.combine()
	for i := range several {
		if several[i].Static {
			for j := range several {
				if several[j].role == Answering {
					several[j].role = Standby
				}
			}
			s.answer, several[i].role = several[i].claim, Answering
		}
	}
	return e, fits
}

// combine gives each ETR its role and returns their joint answer. The latest
// change that is not outdated leads.
func (s *state) combine() (answer *claim, fits bool) {
	holders := *s.several
	var leader *claim
	current := func(i int) bool { return !s.outdates(holders[i].Version) && overruler(holders, i) == nil }
	for i, h := range holders {
		// Versions are circular, so all may be outdated.
		if !h.Static && (leader == nil || current(i)) {
			leader = h.claim
		}
	}
	answer, fits = &claim{reply: leader.reply, Registration: leader.Registration}, true
	var merged []*claim
	for i := range holders {
		switch h := &holders[i]; {
		case h.Static:
		case h.claim == leader, leader.Merge && h.Merge && current(i):
			h.role, merged = Answering, append(merged, h.claim)
		default:
			h.role = Standby
		}
	}
	if len(merged) > 1 {
		fits = answer.merge(merged)
	}
	for i := range holders {
		h := &holders[i]
		apart := h.Locators.Len() > 0 && answer.reply.Len() > 0 && !overlap(h.Locators, answer.reply)
		if !h.Static && h.role == Standby && apart && (!h.Merge || !leader.Merge) {
			h.role = Displaced
		}
		answer.ProxyReply = answer.ProxyReply || h.ProxyReply && h.role != Displaced
	}
	return answer, fits
}

// merge unites the members' locators. Of one that several list, its own
// router's word counts, or else the latest.
func (c *claim) merge(members []*claim) (fits bool) {
	var all []lisp.Locator
	for _, m := range members {
		c.TTL = min(c.TTL, m.TTL)
		if m.Version != c.Version {
			c.Version = 0 // an ETR would drop packets with a version that it does not have
		}
		for l := range m.Locators.All() {
			if i := slices.IndexFunc(all, l.SameAddress); i < 0 {
				all = append(all, l)
			} else if l.Local || !all[i].Local {
				all[i] = l
			}
		}
	}
	for fits = true; ; fits, all = false, all[:len(all)-1] {
		if c.reply = replyForm(all); c.reply.Size() <= MaxLocatorBytes {
			return fits
		}
	}
}
