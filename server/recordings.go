package server

import (
	"encoding/binary"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// No MAC covers the source of a Map-Register. Where a NAT binding or a subscriber's right follows
// that source, a recorded message must not be taken from another. This file has the rules,
// and seen.go the memory of messages that they need.

// followsSource reports whether anything depends on where a site's message came from.
func (w *Worker) followsSource(site *authz.ActiveSite, m *registerMessage) bool {
	return m.nat.Route != mapdb.NoNAT || w.policy.SubscriberOf(site.Name) != nil
}

// leeway is what an authentic Map-Register may do.
type leeway uint8

const (
	mayChange leeway = iota
	mayOnlyRefresh
	mayDoNothing
)

// recall remembers w.register, and decides what it may do if it has come before.
func (w *Worker) recall(d *lisp.Datagram, credential authz.Credential) leeway {
	m := &w.register
	if !w.followsSource(credential.Site, m) {
		return mayChange
	}
	sighting := w.server.seen.of(credential.Site.Name).note(m.digest(), m.sourceTag(d, credential))
	if sighting == unseen {
		return mayChange
	}
	switch m.nat.Route {
	case mapdb.OutsideRTR:
		// Only the RTR knows who sent it, and would move its binding on our word.
		return mayDoNothing
	case mapdb.ControlBinding:
		// These routers draw a new nonce for each message, so only a retransmission comes again.
		return [...]leeway{seenLast: mayChange, seenEarlier: mayOnlyRefresh, seenElsewhere: mayDoNothing}[sighting]
	}
	// Some routers send the same bytes for ever, and from any of their locators.
	if sighting == seenElsewhere && !m.namesSource(d) {
		return mayDoNothing
	}
	return mayChange
}

// digest tells a message from the site's others, by the start of its MAC.
func (m *registerMessage) digest() uint32 { return binary.BigEndian.Uint32(m.signed[macOffset:]) }

// sourceTag is a hash of all that is unsigned and steers traffic. Without the key, no source can be chosen to match it.
func (m *registerMessage) sourceTag(d *lisp.Datagram, credential authz.Credential) uint32 {
	public := lisp.AddrEID(uint32(m.nat.Port), d.Remote.Addr())
	private := lisp.AddrEID(0, m.nat.Private)
	return uint32(private.Hash(public.Hash(credential.Print)))
}

// namesSource reports whether the message came from one of the locators that it has signed.
func (m *registerMessage) namesSource(d *lisp.Datagram) bool {
	for i := range m.Records {
		_, listed := findLocator(m.Records[i].Locators, d.Remote.Addr())
		if listed {
			return true
		}
	}
	return false
}

// copiesAnother reports whether w.register looks like a recording that this node cannot remember, since
// another node heard it, or since it is older than the memory. Such a message repeats the locators of a router
// that sends from one of them, but comes from somewhere else.
func (w *Worker) copiesAnother(tx *mapdb.Tx, d *lisp.Datagram, site *authz.ActiveSite) bool {
	m := &w.register
	if m.nat.Route != mapdb.NoNAT || !w.followsSource(site, m) || m.namesSource(d) {
		return false
	}
	for i := range m.Records {
		record := &m.Records[i]
		mapping := tx.Get(record.EID)
		if !mapping.IsValid() {
			continue
		}
		for _, live := range w.snapshot.Leases(mapping) {
			_, sendsFromLocator := findLocator(live.Locators, live.ETR.Addr)
			if sendsFromLocator && live.Locators.Equal(record.Locators) {
				return true
			}
		}
	}
	return false
}
