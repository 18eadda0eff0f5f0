package api

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/relay"
)

type explainInput struct {
	From   string `query:"from" required:"true" maxLength:"64" doc:"The ITR's RLOC."`
	To     string `query:"to" required:"true" maxLength:"128" doc:"The destination EID. Of a prefix, the first address is taken."`
	Source string `query:"source" maxLength:"128" doc:"The source EID. By default, one that the subscriber may use."`
	InInstance
	NoNonce bool `query:"no_nonce" doc:"As from a router that does not know assisted forwarding."`
}

func (h *Handler) explain(in *explainInput) (out Explanation, err error) {
	from, err := netip.ParseAddr(strings.TrimSpace(in.From))
	if from = from.Unmap().WithZone(""); err != nil {
		return out, invalid("query.from", "expected an IP address")
	}
	to, err := in.eid("query.to", in.To)
	if to = to.First(); err != nil || to.Family() == lisp.Name {
		return out, cmp.Or[error](err, invalid("query.to", "expected an address that a packet can have; use lookup for a name"))
	}
	t := h.table()
	subscriber := t.policy.SubscriberAt(from)
	if subscriber != nil {
		// A header holds 24 bits of the instance, and the subscriber gives the rest.
		if instance, reason := subscriber.Instance(to.Instance() & (1<<24 - 1)); reason == authz.Allowed {
			to = to.WithInstance(instance)
		}
	}
	source := usualSource(subscriber, to)
	if in.Source != "" {
		if source, err = lisp.ParseEID(in.Source); err != nil || source.Family() != to.Family() {
			return out, invalid("query.source", "expected an EID of the destination's family")
		}
	}
	source = source.First()
	d := lisp.Datagram{Payload: packetFor(source, to, !in.NoNonce), Remote: netip.AddrPortFrom(from, lisp.DataPort), Plane: lisp.DataPlane}
	e := h.Relay.Explain(&d, h.Now())

	out = Explanation{From: from.String(), Relayed: e.Reason == authz.Allowed && !e.Held, Held: e.Held, Mapping: t.match(e.Mapping), Reply: recordsOf(e.Reply)}
	out.Source, _ = split(source)
	if out.To, out.Instance = split(to); out.Relayed {
		out.Locator, out.Header = e.Locator.String(), fmt.Sprintf("% x", e.Header.AppendTo(nil))
	} else if !e.Held {
		out.Drop = new(CauseOf(e.Reason))
	}
	if e.Foreign != nil {
		out.Cached = new(recordOf(*e.Foreign))
	}
	if e.Held || e.Foreign != nil {
		out.Peer = h.Peers.Owner(to)
	}
	if e.Subscriber != nil {
		out.Subscriber = e.Subscriber.Name
	}
	if e.ReplyTo.IsValid() {
		out.ReplyTo = e.ReplyTo.String()
	}
	out.Steps = narrate(&out, &e, t.policy.Owner(to))
	return out, nil
}

func usualSource(subscriber *authz.ActiveSubscriber, to lisp.EID) lisp.EID {
	if subscriber != nil {
		for _, eid := range subscriber.SourceEIDs {
			if eid.Family() == to.Family() && to.Family() != lisp.NSH {
				return eid
			}
		}
	}
	if to.Family() == lisp.NSH {
		return to
	}
	return to.Truncate(0)
}

// packetFor returns the datagram that an ITR would send the relay.
func packetFor(source, to lisp.EID, withNonce bool) []byte {
	header := lisp.DataHeader{HasNonce: withNonce, EchoNonce: true, Nonce: 1, Instance: to.Instance(), HasInstance: to.Instance() != 0}
	address := func(eid lisp.EID, size int) []byte { return binary.BigEndian.AppendUint64(nil, eid.BitsAt(0))[:size] }
	switch to.Family() {
	case lisp.MAC:
		header.GPE, header.Protocol = true, lisp.PayloadEthernet
		return slices.Concat(header.AppendTo(nil), address(to, 6), address(source, 6), make([]byte, 2))
	case lisp.NSH:
		header.GPE, header.Protocol = true, lisp.PayloadNSH
		return slices.Concat(header.AppendTo(nil), make([]byte, 4), address(to, 4))
	}
	return ippacket.AppendUDP(header.AppendTo(nil), netip.AddrPortFrom(source.Prefix().Addr(), 0), netip.AddrPortFrom(to.Prefix().Addr(), 0), nil)
}

// failingStep returns the step that a reason belongs to.
func failingStep(reason authz.Reason) string {
	switch reason {
	case authz.Allowed:
		return ""
	case authz.UnknownSubscriber, authz.SubscriberDisabled, authz.SubscriberExpired:
		return "subscriber"
	case authz.SubscriberRateLimited, authz.AssistanceEnded:
		return "limits"
	case authz.NoMapping:
		return "mapping"
	case authz.NoUsableLocator, authz.NoGPELocator:
		return "locator"
	}
	return "packet"
}

func narrate(out *Explanation, e *relay.Explanation, owner *authz.ActiveSite) (steps []Step) {
	for _, name := range []string{"subscriber", "packet", "limits", "mapping", "locator", "header"} {
		if name == failingStep(e.Reason) {
			steps = append(steps, Step{Name: name, Detail: e.Reason.Description() + hint(out, e.Reason, owner)})
			break
		}
		steps = append(steps, Step{Name: name, OK: true, Detail: detailOf(name, out, e)})
		if name == "mapping" && e.Held {
			break
		}
	}
	switch {
	case out.ReplyTo != "" && len(out.Reply[0].Locators) == 0:
		steps = append(steps, Step{"reply", true, fmt.Sprintf("a negative Map-Reply for %s (%s) goes to %s", out.Reply[0].EID, out.Reply[0].Action, out.ReplyTo)})
	case out.ReplyTo != "":
		steps = append(steps, Step{"reply", true, fmt.Sprintf("an Unsolicited Map-Reply with %s goes to %s", plural(len(out.Reply), "record", "records"), out.ReplyTo)})
	case out.Relayed:
		steps = append(steps, Step{"reply", true, "none is sent, so the router resolves by itself"})
	}
	return steps
}

func hint(out *Explanation, reason authz.Reason, owner *authz.ActiveSite) string {
	switch {
	case reason == authz.NoMapping && out.Cached != nil:
		return fmt.Sprintf("; the peer %s has answered that %s has no locators", out.Peer, out.Cached.EID)
	case reason == authz.NoMapping && owner != nil:
		return fmt.Sprintf("; it belongs to the site %s, which has not registered it", owner.Name)
	case reason == authz.NoMapping:
		return "; no site is configured with it"
	case out.Subscriber != "":
		return fmt.Sprintf(" (subscriber %s)", out.Subscriber)
	}
	return ""
}

func detailOf(step string, out *Explanation, e *relay.Explanation) string {
	switch step {
	case "subscriber":
		return fmt.Sprintf("%s belongs to %s", out.From, out.Subscriber)
	case "packet":
		if len(e.Subscriber.SourceEIDs) == 0 {
			return fmt.Sprintf("it may send from any source in instance %d", out.Instance)
		}
		return fmt.Sprintf("it may send from %s in instance %d", out.Source, out.Instance)
	case "limits":
		return limitsOf(e.Subscriber)
	case "mapping":
		switch {
		case out.Held:
			return fmt.Sprintf("%s is handed to the peer %s; the packet would wait for a lookup there", out.To, out.Peer)
		case out.Cached != nil:
			return fmt.Sprintf("%s is cached from the peer %s", out.Cached.EID, out.Peer)
		case out.Mapping.Static:
			return out.Mapping.EID + " is a static mapping"
		}
		return fmt.Sprintf("%s is registered by %s", out.Mapping.EID, out.Mapping.Site)
	case "locator":
		record := out.Cached
		if record == nil {
			record = &out.Mapping.Record
		}
		if n := len(record.Locators); n > 1 {
			return fmt.Sprintf("%s, of %d; flows with other ports may take another of the same priority", out.Locator, n)
		}
		return out.Locator
	}
	if e.Header.NoGlean {
		return out.Header + ", with G set"
	}
	return out.Header + ", without G, as the site asks"
}

func limitsOf(s *authz.ActiveSubscriber) string {
	var limits []string
	if s.PacketsPerSecond > 0 {
		limits = append(limits, fmt.Sprint(s.PacketsPerSecond, " packets a second"))
	}
	if s.MaxPackets > 0 {
		limits = append(limits, fmt.Sprint(s.MaxPackets, " packets to a destination"))
	}
	if s.MaxDuration > 0 {
		limits = append(limits, fmt.Sprint(s.MaxDuration, " to a destination"))
	}
	if limits == nil {
		return "it has no limits"
	}
	return "within " + strings.Join(limits, ", ")
}
