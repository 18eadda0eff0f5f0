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
	"github.com/lispms/lispms/relay"
)

// Packet describes what an ITR would send to the relay.
type Packet struct {
	// From is the ITR's RLOC, or the public address of its NAT.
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
	warnings := t.complete(&p)
	d := lisp.Datagram{Payload: p.encode(), Remote: netip.AddrPortFrom(p.From, lisp.DataPort), Plane: lisp.DataPlane}
	e := s.Relay.Explain(&d, s.Now())

	out := apitypes.Explanation{
		From:    p.From.String(),
		Relayed: e.Reason == authz.Allowed && !e.Held,
		Held:    e.Held,
		Mapping: t.match(e.Mapping),
		Reply:   recordsOf(e.Reply),
		FromNAT: e.FromNAT,
		NAT:     t.bindingOf(&e),
	}
	out.Warnings = warnings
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
	if e.Recipient != nil {
		out.Recipient = e.Recipient.Name
	}
	if out.Relayed {
		out.Hops = pathThrough(recordOf(&out).Locators, out.Locator)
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

// recordOf returns the record by which a relayed packet goes.
func recordOf(out *apitypes.Explanation) *apitypes.Record {
	if out.Cached != nil {
		return out.Cached
	}
	return &out.Mapping.Record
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

// bindingOf returns the NAT binding of a packet's destination, or nil if this node has none.
func (t Table) bindingOf(e *relay.Explanation) *apitypes.NATBinding {
	if e.Binding == nil {
		return nil
	}
	for _, lease := range t.etrLeases(e.Mapping) {
		if sameWay(&lease.Registration, e.Binding) {
			return t.binding(e.Mapping, lease)
		}
	}
	return nil
}

// pathThrough returns the hops of the explicit path that has made an address the next hop, or nil.
func pathThrough(locators []apitypes.Locator, next string) []string {
	var hops []string
	for _, l := range locators {
		if l.Hops == nil && l.RLOC == next {
			return nil
		}
		if hops == nil && slices.Contains(l.Hops, next) {
			hops = l.Hops
		}
	}
	return hops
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
