package xtr

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/lisp"
)

// outbound is a packet on its way into the tunnel.
type outbound struct {
	lisp.Payload
	// buffer is Headroom and then the packet.
	buffer   []byte
	device   int
	ttl, tos uint8
	// version is that of the source's mapping. A proxy ITR has none (6834bis §8.2.1).
	version lisp.Version
}

func (o *outbound) packet() []byte { return o.buffer[Headroom:] }

// Encapsulate takes a packet from a device. It is at buffer[Headroom:], and out may point into buffer.
func (w *Worker) Encapsulate(device int, buffer []byte, now time.Time, out *lisp.Batch) {
	w.begin(now, out)
	o := outbound{buffer: buffer, device: device}
	w.guarded(func() drop { return w.encapsulate(&o) })
}

func (w *Worker) encapsulate(o *outbound) drop {
	device := &w.site.Devices[o.device]
	var reason drop
	if device.Ethernet {
		reason = o.readFrame(device)
	} else {
		reason = w.readPacket(o, device)
	}
	if reason != passed {
		return reason
	}
	// An NSH packet has no source address.
	if o.Protocol != lisp.PayloadNSH {
		source := w.site.lookup(o.Source)
		if source != nil {
			o.version = source.Version
		} else if !w.site.ProxyITR {
			return sourceNotLocal
		}
	}
	if o.Protocol == lisp.PayloadEthernet && isGroup(o.packet()) {
		return w.flood(o, device.Flood)
	}
	if !w.site.route.isDirect() {
		return w.sendToRTR(o)
	}
	e := w.cache.Lookup(o.Destination, w.now)
	if e == nil {
		return w.sendUnresolved(o)
	}
	return w.sendMapped(o, e)
}

func (w *Worker) readPacket(o *outbound, device *Device) drop {
	if err := o.Decode(&lisp.DataHeader{Instance: device.Instance}, o.packet()); err != nil {
		return dropOf(err)
	}
	source := o.Source.Prefix().Addr()
	if !o.Destination.Prefix().Addr().IsGlobalUnicast() || !source.IsGlobalUnicast() {
		return notUnicast
	}
	if w.site.owns(source) && isLISP(o.packet()) {
		return routingLoop
	}
	o.ttl, o.tos = ippacket.TTLAndTOS(o.packet())
	if o.ttl == 0 {
		return ttlExpired
	}
	return passed
}

// isLISP spots our own datagrams, which come back when a locator lies in a tunnel route.
func isLISP(packet []byte) bool {
	var ip ippacket.Header
	switch {
	case !ip.Decode(packet):
		return false
	case ip.Protocol == ippacket.IPv6Fragment:
		return len(ip.Payload) > 0 && ip.Payload[0] == ippacket.UDP
	case ip.Protocol != ippacket.UDP:
		return false
	}
	port := uint16(ip.Transport())
	return ip.Fragment || port == lisp.DataPort || port == lisp.ControlPort
}

func (w *Worker) sendUnresolved(o *outbound) drop {
	way := w.miss(&o.Payload)
	switch {
	case way.gleaned.IsValid():
		w.send(o, lisp.DataHeader{}, w.dataPortOf(way.gleaned), direct)
	case way.relay.IsValid():
		w.sendToRelay(o, way.relay, way.nonce)
	default:
		return cacheMiss
	}
	return passed
}

// sendMapped sends a packet by its cached mapping, unless that is in doubt.
func (w *Worker) sendMapped(o *outbound, e *entry) drop {
	e.touch(w.now, w.cache.woken)
	locator, ofLocators := w.chooseLocator(o, e)
	reason := e.doubt(ofLocators, w.now)
	if reason != trusted && w.applyRemedy(o, e, reason, locator.Addr.IsValid()) {
		return passed
	}
	switch {
	case e.Locators.Len() == 0:
		return w.applyNegative(o, e)
	case locator.Addr.IsValid():
		return w.sendDirect(o, e, locator)
	case ofLocators == trusted:
		return noGPELocator
	}
	w.sendICMP(o, ippacket.Unreachable, 0)
	return noLocator
}

// chooseLocator chooses among the locators that are in the best state, and returns the doubt
// which that state gives. There is no locator and no doubt if none speaks GPE, and the packet needs it.
func (w *Worker) chooseLocator(o *outbound, e *entry) (lisp.Locator, doubt) {
	if e.Locators.Len() == 0 {
		return lisp.Locator{}, trusted
	}
	// The mapping may offer no locator at all, or only our own. The relay would do no better then.
	without := contradicted
	for worst := answering; worst <= stopped; worst++ {
		locator, found := e.Locators.Choose(o.Flow, func(a netip.Addr, gpe bool) bool {
			if !w.canReach(a) {
				if without == contradicted && !w.site.source(a).IsValid() {
					without = locatorsUnreachable
				}
				return false
			}
			without = trusted
			return (o.Protocol.IsIP() || w.site.dialectOf(a, gpe) != plain) && e.peer(a).reach() <= worst
		})
		if found {
			return locator, doubtOfReach[worst]
		}
	}
	return lisp.Locator{}, without
}

func (w *Worker) sendDirect(o *outbound, e *entry, locator lisp.Locator) drop {
	if w.refuseTooBig(o, e.peer(locator.Addr)) {
		return tooBig
	}
	header := headerFor(w.site.dialectOf(locator.Addr, locator.GPE), o.Protocol, o.version, e.Version)
	w.send(o, header, w.dataPortOf(locator.Addr), direct)
	return passed
}

// refuseTooBig reports whether a packet is too big for the path to a peer, and then tells its source.
func (w *Worker) refuseTooBig(o *outbound, p *peer) bool {
	mtu := innerMTU(o, p, w.now)
	if mtu == 0 || len(o.packet()) <= mtu {
		return false
	}
	w.sendICMP(o, ippacket.TooBig, mtu)
	return true
}

// innerMTU is the limit to hold the packet's source to (RFC 9300 §7.2). It is 0 if
// there is none, or the source cannot keep it: the outer packet is then fragmented.
func innerMTU(o *outbound, p *peer, now instant) int {
	path := p.pathMTU(now)
	if path == 0 || !o.Protocol.IsIP() || ippacket.MayFragment(o.packet()) {
		return 0
	}
	outerHeader := ippacket.IPv6HeaderLen
	if p.addr.Is4() {
		outerHeader = ippacket.IPv4HeaderLen
	}
	least := ippacket.MinIPv6MTU
	if o.Protocol == lisp.PayloadIPv4 {
		least = ippacket.MinIPv4MTU
	}
	return max(path-outerHeader-ippacket.UDPHeaderLen-lisp.DataHeaderLen, least)
}

// flood copies a broadcast or multicast frame to a fixed list of locators.
func (w *Worker) flood(o *outbound, locators []netip.Addr) drop {
	reason := notUnicast
	for _, locator := range locators {
		if w.canReach(locator) {
			w.send(o, lisp.DataHeader{GPE: true}, w.dataPortOf(locator), flooded)
			reason = passed
		}
	}
	return reason
}

func (w *Worker) send(o *outbound, header lisp.DataHeader, to netip.AddrPort, way path) {
	header.Protocol = o.Protocol
	header.Instance = o.Destination.Instance()
	header.HasInstance = header.Instance != 0
	header.AppendTo(o.buffer[:0])
	w.out.Add(lisp.Datagram{
		Payload: o.buffer, Local: netip.AddrPortFrom(w.site.source(to.Addr()), 0), Remote: to,
		Plane: lisp.DataPlane, Flow: o.Flow, TTL: o.ttl, TOS: o.tos,
	})
	w.counters.packets[way].Add(1)
}

// sendICMP sends the source of an IP packet an ICMP error.
func (w *Worker) sendICMP(o *outbound, fault ippacket.Fault, mtu int) {
	if !o.Protocol.IsIP() || !w.errors.Allow(errorCost, w.wall) {
		return
	}
	w.scratch = ippacket.AppendError(w.scratch[:0], o.packet(), fault, mtu)
	if len(w.scratch) > 0 && w.opts.Host.Deliver(o.device, w.scratch) {
		w.counters.sent[icmpError].Add(1)
	}
}
