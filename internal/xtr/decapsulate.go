package xtr

import (
	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/lisp"
)

// decapsulate delivers a packet, if it is for one of the site's own EIDs.
func (w *Worker) decapsulate(d *lisp.Datagram) drop {
	if w.site.NATTraversal != NATOff {
		message, isControl := lisp.ControlInData(d.Payload)
		if isControl {
			return w.takeDataNotify(d, message)
		}
		if d.Remote.Addr() == w.site.route.RTR {
			w.rtrWatch.heard.advance(w.now)
		}
	}
	var header lisp.DataHeader
	if err := header.Decode(d.Payload, w.site.GPE); err != nil {
		return dropOf(err)
	}
	packet := d.Payload[lisp.DataHeaderLen:]
	to, known := w.site.ports[portKey{header.Instance, header.GPE && !header.Protocol.IsIP()}]
	header.Instance = to.instance
	var p lisp.Payload
	if err := p.Decode(&header, packet); err != nil {
		return dropOf(err)
	}
	if !known {
		return unknownInstance
	}
	own := w.site.lookup(p.Destination)
	away := w.departure(d, &p, own)
	flooded := p.Protocol == lisp.PayloadEthernet && isGroup(packet)
	if (own == nil || away != nil) && !flooded {
		return w.misdirected(d, &header, &p, away != nil)
	}
	if own != nil && header.HasVersions {
		reason := w.checkVersions(&header, &p, own, d.Remote.Addr())
		if reason != passed {
			return reason
		}
	}
	if !p.Protocol.IsIP() {
		packet = w.frame(packet, p.Protocol, to, d.TOS)
	} else if !ippacket.Inherit(packet, d.TTL, d.TOS) {
		return congestion
	}
	// Before delivery, so that an answer from the host finds the way back.
	if w.site.Gleaning && !header.NoGlean && w.mayGlean(&p, d) {
		w.glean(&p, d.Remote.Addr())
	}
	return w.deliver(to.device, packet)
}

func (w *Worker) deliver(device int, packet []byte) drop {
	switch {
	case w.queue != nil:
		w.queue.Add(device, packet) // flushQueue counts it
	case w.opts.Host.Deliver(device, packet):
		w.counters.packets[decapsulated].Add(1)
	default:
		return hostRefused
	}
	return passed
}

func (w *Worker) flushQueue() drop {
	delivered, refused := w.queue.Flush()
	w.counters.packets[decapsulated].Add(uint64(delivered))
	w.counters.drops[hostRefused].Add(uint64(refused))
	return passed
}

func (w *Worker) mayGlean(p *lisp.Payload, d *lisp.Datagram) bool {
	return w.cache.Lookup(p.Source, w.now) == nil && w.site.lookup(p.Source) == nil &&
		p.Source.Prefix().Addr().IsGlobalUnicast() && w.canReach(d.Remote.Addr())
}
