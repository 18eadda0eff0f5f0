package diagnose

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/lisp"
)

// headerInstanceMask covers the 24 bits of an instance ID that a data header holds.
const headerInstanceMask = 1<<24 - 1

// Packet describes what an ITR would send to the relay.
type Packet struct {
	// From is the ITR's RLOC.
	From netip.Addr
	// Of a prefix in Source or To, the first address is taken. Without a Source,
	// one is chosen that the subscriber may use.
	Source, To lisp.EID
	NoNonce    bool
}

// Explain says what the relay would do with a packet. It builds the packet and
// runs the relay's own checks on it, so the two cannot disagree.
func (s *Server) Explain(p Packet) apitypes.Explanation {
	t := s.Table()
	p.complete(t.Policy.SubscriberAt(p.From))
	d := lisp.Datagram{Payload: p.encode(), Remote: netip.AddrPortFrom(p.From, lisp.DataPort), Plane: lisp.DataPlane}
	e := s.Relay.Explain(&d, s.Now())

	out := apitypes.Explanation{
		From:    p.From.String(),
		Relayed: e.Reason == authz.Allowed && !e.Held,
		Held:    e.Held,
		Mapping: t.match(e.Mapping),
		Reply:   recordsOf(e.Reply),
	}
	out.Source, _ = apitypes.SplitEID(p.Source)
	out.To, out.Instance = apitypes.SplitEID(p.To)
	if out.Relayed {
		out.Locator = e.Locator.String()
		out.Header = fmt.Sprintf("% x", e.Header.AppendTo(nil))
	} else if !e.Held {
		out.Drop = new(causeOf(e.Reason))
	}
	if e.Mapping.IsValid() {
		out.CoveringETRs = t.coveringETRs(e.Mapping.EID())
	}
	if e.Foreign != nil {
		out.Cached = new(RecordOf(*e.Foreign))
		t.addProbes(out.Cached.Locators)
	}
	if e.Held || e.Foreign != nil {
		out.Peer = s.Peers.Owner(p.To)
	}
	if e.Subscriber != nil {
		out.Subscriber = e.Subscriber.Name
	}
	if e.ReplyTo.IsValid() {
		out.ReplyTo = e.ReplyTo.String()
	}
	owner := t.Policy.Owner(p.To)
	if e.Reason == authz.NoMapping && owner == nil {
		out.OtherInstances = t.otherInstances(p.To)
	}
	out.Steps, out.NotReached = steps(&out, &e, owner)
	return out
}

// coveringETRs returns the ETRs that register a prefix around eid, and are told that eid has other locators.
func (t Table) coveringETRs(eid lisp.EID) (etrs []string) {
	for bits := range eid.Bits() {
		cover := t.Snapshot.Get(eid.Truncate(bits))
		if !cover.IsValid() {
			continue
		}
		for _, lease := range t.Snapshot.Leases(cover) {
			if t.Snapshot.Differs(eid, &lease.Registration) {
				etrs = append(etrs, lease.ETR.Addr.String())
			}
		}
	}
	slices.Sort(etrs)
	return slices.Compact(etrs)
}

// complete makes both EIDs single addresses, and fills in what the subscriber, which may be nil, implies.
func (p *Packet) complete(subscriber *authz.ActiveSubscriber) {
	p.To = p.To.First()
	if subscriber != nil {
		instance, reason := subscriber.Instance(p.To.Instance() & headerInstanceMask)
		if reason == authz.Allowed {
			p.To = p.To.WithInstance(instance)
		}
	}
	if !p.Source.IsValid() {
		p.Source = defaultSource(subscriber, p.To)
	}
	p.Source = p.Source.First()
}

func defaultSource(subscriber *authz.ActiveSubscriber, to lisp.EID) lisp.EID {
	if to.Family() == lisp.NSH {
		return to // an NSH packet has no source
	}
	if subscriber != nil {
		for _, eid := range subscriber.SourceEIDs {
			if eid.Family() == to.Family() {
				return eid
			}
		}
	}
	return to.Truncate(0)
}

// encode returns the LISP header and the smallest payload that has the addresses.
func (p *Packet) encode() []byte {
	header := lisp.DataHeader{
		HasNonce:    !p.NoNonce,
		EchoNonce:   true,
		Nonce:       1,
		HasInstance: p.To.Instance() != 0,
		Instance:    p.To.Instance(),
	}
	address := func(eid lisp.EID, size int) []byte { return binary.BigEndian.AppendUint64(nil, eid.BitsAt(0))[:size] }
	switch p.To.Family() {
	case lisp.MAC:
		header.GPE = true
		header.Protocol = lisp.PayloadEthernet
		etherType := make([]byte, 2)
		return slices.Concat(header.AppendTo(nil), address(p.To, 6), address(p.Source, 6), etherType)
	case lisp.NSH:
		header.GPE = true
		header.Protocol = lisp.PayloadNSH
		baseHeader := make([]byte, 4)
		return slices.Concat(header.AppendTo(nil), baseHeader, address(p.To, 4))
	}
	source := netip.AddrPortFrom(p.Source.Prefix().Addr(), 0)
	destination := netip.AddrPortFrom(p.To.Prefix().Addr(), 0)
	return ippacket.AppendUDP(header.AppendTo(nil), source, destination, nil)
}
