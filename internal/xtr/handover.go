package xtr

import (
	"hash/maphash"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/lispms/lispms/lisp"
)

const handedSlots = 4096

// handedTable remembers the latest packets that went to the relay, to know one that comes back.
// A slot holds a packet's hash, with its outer TTL in the low byte.
type handedTable struct {
	seed  maphash.Seed
	slots [handedSlots]atomic.Uint64
}

// cameBack notes a packet, and reports whether it was here before with a higher TTL.
func (t *handedTable) cameBack(packet []byte, ttl uint8) bool {
	hash := maphash.Bytes(t.seed, packet) &^ 0xff
	slot := &t.slots[hash>>8%handedSlots]
	before := slot.Load()
	if before&^0xff == hash && ttl < uint8(before) {
		return true
	}
	slot.Store(hash | uint64(ttl))
	return false
}

// isRelay includes the RTR, which has the newest mappings too.
func (w *Worker) isRelay(a netip.Addr) bool {
	if a == w.site.route.RTR {
		return true
	}
	return slices.ContainsFunc(w.site.Relays, func(relay netip.AddrPort) bool { return relay.Addr() == a })
}

// departure returns the placement by which a packet's destination has left, or nil. If only a Map-Notify
// says so, the packet is a reason to doubt it: the host may be back, and we have missed the news.
func (w *Worker) departure(d *lisp.Datagram, p *lisp.Payload, own *local) *placement {
	away := w.placements.away(p.Destination, own, w.now)
	if away == nil || own == nil {
		return away
	}
	if away.mayAsk(w.now) {
		w.askAgain(p.Destination, lisp.EID{}, contradicted, nil)
	}
	if !w.isRelay(d.Remote.Addr()) {
		return away
	}
	// The relay knows the newest mapping. Without a resolver, its word is all that there is.
	if len(w.site.MapResolvers) == 0 && w.now-away.told >= reorderWindow {
		away.until.Store(0)
	}
	return nil
}

// misdirected handles a packet for an EID that is not here. Its sender is told to ask again. If the
// EID was ours, the relay takes the packet on; for any other, that would make us an open proxy.
func (w *Worker) misdirected(d *lisp.Datagram, header *lisp.DataHeader, p *lisp.Payload, wasOurs bool) drop {
	sender := d.Remote.Addr()
	reason := notOurEID
	if wasOurs {
		reason = eidLeft
	}
	if w.isRelay(sender) {
		return reason
	}
	// The G bit marks another provider's relay, which is no ITR.
	if !header.NoGlean || header.GPE {
		w.solicitMisdirected(sender, p)
	}
	relay := w.currentRelay()
	switch {
	case !wasOurs || !relay.IsValid():
		return reason
	case d.TTL == 1:
		return ttlExpired
	case w.handed.cameBack(d.Payload[lisp.DataHeaderLen:], d.TTL):
		return routingLoop
	}
	o := outbound{Payload: *p, buffer: d.Payload, ttl: max(d.TTL, 1) - 1, tos: d.TOS}
	w.send(&o, lisp.DataHeader{GPE: !p.Protocol.IsIP()}, relay, handedOver)
	return passed
}
