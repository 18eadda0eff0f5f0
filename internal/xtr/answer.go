package xtr

import (
	"net/netip"
	"slices"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/lisp"
)

// takeRequest answers a Map-Request for the site's EIDs (RFC 9301 §5.5).
func (w *Worker) takeRequest(d *lisp.Datagram) drop {
	if !w.site.route.isDirect() {
		return unexpectedMessage // the Map-Server answers for the site
	}
	message := d.Payload
	port := d.Remote.Port()
	encapsulated := lisp.TypeOf(message) == lisp.TypeECM
	if encapsulated {
		var ecm lisp.ECM
		if err := ecm.Decode(message); err != nil {
			return dropOf(err)
		}
		message = ecm.Message
		port = ecm.Source.Port()
	}
	m := &w.request
	if err := m.Decode(message); err != nil {
		return dropOf(err)
	}
	switch {
	case len(m.Queries) == 0 || port == 0 || port == lisp.DataPort || encapsulated && m.Probe:
		return malformed
	case m.Solicit && !m.Probe:
		return w.takeSolicitation()
	case m.NoReply:
		return unexpectedMessage
	case m.Solicit:
		w.takeSolicitation() // and the probe is answered whatever comes of it
	}
	itr := w.chooseITRRLOC(d.Remote.Addr())
	if !itr.IsValid() {
		return noITRRLOC
	}
	w.records = w.records[:0]
	room := lisp.ReplyRoom(itr)
	for _, q := range m.Queries {
		room = w.appendAnswer(q, room)
	}
	if len(w.records) == 0 {
		return notOurEID
	}
	if !w.replies.Allow(itr, replyCost, w.wall) {
		return rateLimited
	}
	if m.Probe {
		markProbed(&w.records[0], d.Local.Addr())
	}
	reply := lisp.MapReply{Nonce: m.Nonce, Records: w.records, Probe: m.Probe}
	// The uplink that the request came by is known to work, and a probe tests that one.
	from := d.Local.Addr()
	if from.Is4() != itr.Is4() {
		from = w.site.source(itr)
	}
	w.sendControlFrom(from, mapReply, reply.AppendTo(w.out.Buffer(reply.Size())), netip.AddrPortFrom(itr, port))
	return passed
}

// chooseITRRLOC prefers the address that the request came from.
func (w *Worker) chooseITRRLOC(sender netip.Addr) (chosen netip.Addr) {
	for _, rloc := range w.request.ITRRLOCs {
		if w.site.canSend(rloc) && (!chosen.IsValid() || rloc == sender) {
			chosen = rloc
		}
	}
	return chosen
}

// appendAnswer adds the best match and its more-specifics, and returns the room that is left.
func (w *Worker) appendAnswer(q lisp.Query, room int) int {
	database := &w.site.database
	start := len(w.records)
	best, _ := database.Longest(q.EID)
	if best == nil || start > 0 && best.Value.Size() > room {
		return room
	}
	left := room
	database.Within(best.EID, func(item *eidtree.Item[local]) bool {
		record := w.recordOf(&item.Value)
		record.Encoding = q.Encoding
		w.records = append(w.records, record)
		left -= record.Size()
		return left >= 0
	})
	if left >= 0 {
		return left
	}
	// They do not fit, so answer with the widest prefix that hides none of them.
	address := q.EID.First()
	record := w.recordOf(w.site.lookup(address))
	record.EID = address.Truncate(database.Clearance(address))
	record.Encoding = q.Encoding
	w.records = append(w.records[:start], record)
	return room - record.Size()
}

// recordOf includes the locators of the ETRs that the router merges with.
func (w *Worker) recordOf(own *local) lisp.Record {
	record := own.Record
	record.Locators = w.placements.locators(own, w.now)
	return record
}

func markProbed(record *lisp.Record, rloc netip.Addr) {
	locators := slices.Collect(record.Locators.All())
	for i := range locators {
		locators[i].Probed = locators[i].Addr == rloc
	}
	record.Locators = lisp.NewLocators(locators...)
}
