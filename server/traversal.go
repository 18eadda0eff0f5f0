package server

import (
	"bytes"
	"net/netip"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// A router behind a NAT registers in one of these ways (draft-ermagan-lisp-nat-traversal §5):
//
//	route            it arrives as                           it is acknowledged by
//	ControlBinding   an ECM with R, from the router          a Data-Map-Notify
//	DataBinding      a Map-Register with a locator "RTR"     a Map-Notify
//	OutsideRTR       an ECM with N, from the RTR             an ECM with R
//	OutsideRTR, old  a Map-Register with R, from the RTR     a Map-Notify with a second MAC
//
// Whatever it lists, its mapping gets one locator: the RTR's.

// lispers.net gives its locators these names.
var (
	rtrName        = []byte("RTR")
	translatedName = []byte("@tp-")
)

// envelopeRoom is the most that a way through an RTR adds to a Map-Notify.
const envelopeRoom = 96

// registerMessage is a Map-Register and the way that it came.
type registerMessage struct {
	lisp.MapRegister
	// signed is the Map-Register's bytes, without an ECM around them.
	signed []byte
	// innerServer is the destination inside the ECM, if there was one.
	innerServer netip.Addr
	nat         mapdb.Traversal
	// rtr is the locator of a router behind a NAT.
	rtr netip.Addr
	// translated is the public address that a lispers.net router says it has.
	translated netip.Addr
}

func (m *registerMessage) decode(d *lisp.Datagram) authz.Reason {
	*m = registerMessage{MapRegister: m.MapRegister, signed: d.Payload}
	var ecm lisp.ECM
	if ecm.Decode(d.Payload) == nil {
		m.signed = ecm.Message
		m.innerServer = ecm.Destination.Addr()
	}
	if err := m.Decode(m.signed); err != nil {
		return authz.ReasonOf(err)
	}
	m.findRoute(d, &ecm)
	return authz.Allowed
}

// findRoute sets m.nat and m.rtr. ecm is zero for a bare message.
func (m *registerMessage) findRoute(d *lisp.Datagram, ecm *lisp.ECM) {
	switch {
	case ecm.FromRTR:
		m.nat = mapdb.Traversal{Route: mapdb.OutsideRTR, Private: ecm.Source.Addr()}
		m.rtr = d.Remote.Addr()
	case ecm.ForRTR:
		m.nat = mapdb.Traversal{
			Route: mapdb.ControlBinding, Private: ecm.Source.Addr(), Port: d.Remote.Port(), ViaPort: d.Local.Port(),
		}
		m.rtr = d.Local.Addr()
	case len(m.Records) == 0:
	case m.ForRTR && m.HasIdentity:
		m.nat = mapdb.Traversal{Route: mapdb.OutsideRTR, Private: unreachableAddr(m.Records[0].Locators)}
		m.rtr = d.Remote.Addr()
	case !m.Records[0].Locators.ArePlain():
		m.readNames(d)
	}
}

// unreachableAddr returns the first locator without the R bit, which is how a private address is registered.
func unreachableAddr(locators lisp.Locators) netip.Addr {
	for l := range locators.All() {
		if !l.Reachable {
			return l.Addr
		}
	}
	return netip.Addr{}
}

// readNames recognises a lispers.net router behind a NAT by the names of its locators.
func (m *registerMessage) readNames(d *lisp.Datagram) {
	var name []byte
	usesRTR := false
	for l := range m.Records[0].Locators.All() {
		usesRTR = usesRTR || bytes.Equal(l.Name(), rtrName)
		// A router with several uplinks lists each.
		if bytes.Contains(l.Name(), translatedName) && m.translated != d.Remote.Addr() {
			name = l.Name()
			m.translated = l.Addr
		}
	}
	if usesRTR && name != nil {
		m.nat = mapdb.Traversal{Route: mapdb.DataBinding, Name: lisp.NameHash(name)}
		m.rtr = d.Local.Addr()
	}
}

// permitTraversal decides whether a site may register in the way that w.register came.
func (w *Worker) permitTraversal(d *lisp.Datagram, site *authz.ActiveSite) authz.Reason {
	m := &w.register
	reason := permitRoute(w.policy.NAT(), m.nat.Route, m.rtr)
	if reason != authz.Allowed || !m.nat.Route.IsBinding() {
		return reason
	}
	_, reason = w.policy.PermitRTR(site.Name, w.now)
	switch {
	case reason != authz.Allowed:
		return reason
	case !w.relaysAt(m.rtr):
		return authz.WrongRTR
	case m.nat.Route == mapdb.DataBinding && m.translated != d.Remote.Addr():
		return authz.Replay
	}
	return authz.Allowed
}

// permitRoute decides whether the settings offer a route.
func permitRoute(nat *authz.NAT, route mapdb.Route, rtr netip.Addr) authz.Reason {
	switch {
	case route == mapdb.NoNAT:
		return authz.Allowed
	case !nat.Enabled:
		return authz.NATDisabled
	case route == mapdb.DataBinding && !nat.Unauthenticated:
		return authz.NATUnauthenticated
	case route == mapdb.ControlBinding && len(nat.RTRs) > 0, route == mapdb.OutsideRTR && nat.RTRAt(rtr) == nil:
		return authz.WrongRTR
	}
	return authz.Allowed
}

// permitRTRLocator is ActiveSite.PermitLocators for a record of a router behind a NAT. The RTR
// must be among its signed locators, so that a recording is of no use at another RTR.
func (m *registerMessage) permitRTRLocator(d *lisp.Datagram, site *authz.ActiveSite, record *lisp.Record) authz.Reason {
	_, listed := findLocator(record.Locators, m.rtr)
	if !listed {
		return authz.WrongRTR
	}
	return site.PermitNAT(d.Remote.Addr(), m.nat.Private, m.rtr)
}

func findLocator(locators lisp.Locators, addr netip.Addr) (lisp.Locator, bool) {
	for l := range locators.All() {
		if l.Addr == addr || l.AltAddr == addr {
			return l, true
		}
	}
	return lisp.Locator{}, false
}

// setTraversal makes a registration that of a router behind a NAT. Its locators are valid until the next call.
func (w *Worker) setTraversal(r *mapdb.Registration, m *registerMessage, eid lisp.EID) {
	listed, _ := findLocator(r.Locators, m.rtr)
	r.Locators = lisp.NoLocators(w.rtrLocator[:]).With(lisp.Locator{
		Addr: m.rtr, Priority: listed.Priority, Weight: listed.Weight,
		MulticastPriority: lisp.UnusablePriority, Reachable: true,
	})
	// No Map-Request would get through the NAT, and no binding outlasts a long silence.
	r.ProxyReply = true
	r.Lifetime = min(r.Lifetime, defaultLifetime)
	if m.nat.Route == mapdb.DataBinding {
		r.ETR.NAT.Port, r.ETR.NAT.ViaPort = w.dataPorts(&r.ETR, eid)
	}
}

// noteRTR notes how long ITRs may keep this node as the locator of records that it has just taken.
func (w *Worker) noteRTR(site *authz.ActiveSite, records []lisp.Record) {
	for i := range records {
		minutes := min(records[i].TTL, uint32(maxLifetime/time.Minute))
		w.server.cfg.Authority.NoteRTR(site, w.now.Add(defaultLifetime+time.Duration(minutes)*time.Minute))
	}
}

// dataPorts returns the ports of a lispers.net router's binding: the latest that
// its Info-Requests have shown, or else the stored ones. They are zero if there are neither.
func (w *Worker) dataPorts(etr *mapdb.ETR, eid lisp.EID) (public, local uint16) {
	latest, found := w.server.cfg.Authority.FindBinding(etr.Addr, etr.NAT.Name, w.now)
	if found {
		return latest.Public.Port(), latest.Local.Port()
	}
	mapping := w.snapshot.Get(eid)
	if !mapping.IsValid() {
		return 0, 0
	}
	stored := mapping.Binding()
	if stored == nil || stored.ETR.Addr != etr.Addr || stored.ETR.NAT.Name != etr.NAT.Name {
		return 0, 0
	}
	return stored.ETR.NAT.Port, stored.ETR.NAT.ViaPort
}

// canAcknowledge reports whether a Map-Notify may go to the source of w.register.
func (w *Worker) canAcknowledge(d *lisp.Datagram) bool {
	if w.register.nat.Route.IsBinding() {
		return w.canSendThroughNAT(d.Remote)
	}
	return w.canSend(d.Remote, true)
}

// isOldForm reports whether an RTR has relayed the message without an ECM, as before draft 04.
func (m *registerMessage) isOldForm() bool {
	return m.nat.Route == mapdb.OutsideRTR && !m.innerServer.IsValid()
}

// wrapNotify readies the signed acknowledgement of m for the way that m came.
func (w *Worker) wrapNotify(notify []byte, m *registerMessage) []byte {
	switch {
	case m.isOldForm():
		return w.signer.AppendRTRMAC(notify, w.rtrSecret(m))
	case m.nat.Route == mapdb.OutsideRTR:
		room := w.out.Buffer(len(notify) + envelopeRoom)
		return w.signer.AppendNotifyForRTR(room, m.innerServer, m.nat.Private, notify, w.rtrSecret(m))
	case m.nat.Route == mapdb.ControlBinding:
		return lisp.AppendDataNotify(w.out.Buffer(len(notify)+envelopeRoom), m.innerServer, m.nat.Private, notify)
	}
	return notify
}

// rtrSecret returns the key that is shared with the outside RTR of m, or nil.
func (w *Worker) rtrSecret(m *registerMessage) authz.Secret {
	rtr := w.policy.NAT().RTRAt(m.rtr)
	if rtr == nil {
		return nil
	}
	return rtr.Secret
}

// mayStayBehindNAT is Permitted for the way that a registration came.
func mayStayBehindNAT(p *authz.Policy, site *authz.ActiveSite, r *mapdb.Registration) bool {
	etr := &r.ETR
	rtr := etr.Addr
	if etr.NAT.Route.IsBinding() {
		rtr = etr.Via
		if p.SubscriberOf(site.Name) == nil {
			return false
		}
	}
	// Each node of a cluster has its own settings.
	offered := r.Node != "" || permitRoute(p.NAT(), etr.NAT.Route, rtr) == authz.Allowed
	return offered && site.PermitNAT(etr.Addr, etr.NAT.Private, rtr) == authz.Allowed
}
