package mapdb

import (
	"iter"
	"net/netip"
	"time"

	"github.com/lispms/lispms/lisp"
)

// restoredTTL caps, in minutes, answers that no ETR has confirmed since a restart.
const restoredTTL = 1

// Mapping is a prefix in a snapshot. The zero Mapping means that there is none;
// only IsValid may be called on it.
type Mapping struct{ entry *entry }

// IsValid reports whether m is a mapping.
func (m Mapping) IsValid() bool { return m.entry != nil }

// EID returns the prefix.
func (m Mapping) EID() lisp.EID { return m.entry.EID }

// Revision returns the number of its last change.
func (m Mapping) Revision() uint64 { return m.entry.Value.revision }

// Site returns the site whose registration answers, or "" for a static mapping.
func (m Mapping) Site() string { return m.entry.Value.answer.Site }

// Source returns the address of the ETR whose registration leads the answer.
func (m Mapping) Source() netip.Addr { return m.entry.Value.answer.ETR.Addr }

// Locators returns those of the answer.
func (m Mapping) Locators() lisp.Locators { return m.entry.Value.answer.reply }

// Record returns the mapping as a proxy Map-Reply has it.
func (m Mapping) Record() lisp.Record {
	s := &m.entry.Value
	r := lisp.Record{EID: m.entry.EID, Locators: s.answer.reply, TTL: s.answer.TTL, Version: s.answer.Version}
	if r.Locators.Len() == 0 {
		r.Action = s.answer.Action
	}
	if !s.confirmed() {
		r.TTL = min(r.TTL, restoredTTL)
	}
	return r
}

// Lease is a registration in the table.
type Lease struct {
	Registration
	Role Role
	// Heard is its last refresh, or when the database was opened if it is not Confirmed.
	Heard     time.Time
	Confirmed bool
}

// Leases returns the registrations of one of the snapshot's mappings, oldest change first.
func (s *Snapshot) Leases(m Mapping) []Lease {
	leases := make([]Lease, m.entry.Value.len())
	for i := range leases {
		reg, l, role := m.entry.Value.at(i)
		now := l.load()
		leases[i] = Lease{
			Registration: reg.Registration,
			Role:         role,
			Heard:        s.epoch.Add(now.heard()),
			Confirmed:    reg.Static || now&unconfirmed == 0,
		}
	}
	return leases
}

// Get returns the mapping of exactly this prefix.
func (s *Snapshot) Get(eid lisp.EID) Mapping { return Mapping{s.entries.Get(eid)} }

// From yields the mappings in the order of EID.Compare, beginning at eid. The zero EID gives all.
func (s *Snapshot) From(eid lisp.EID) iter.Seq[Mapping] {
	return func(yield func(Mapping) bool) {
		s.entries.From(eid, func(e *entry) bool { return yield(Mapping{e}) })
	}
}
