package publish

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/server"
)

const macLength = 32

// waits is the schedule of RFC 9301 §5.7. After the last, an ITR-RLOC is given up.
var waits = [...]time.Duration{3 * time.Second, 3 * time.Second, 3 * time.Second, 6 * time.Second, 12 * time.Second, 24 * time.Second, 3 * time.Second}

// flight is a Map-Notify that waits for its Ack. A subscription has one at
// most, since a router drops a repeat once it has seen a higher nonce.
type flight struct {
	records []lisp.Record
	// changes is how many of the debt's it holds, and full that there were more.
	changes int
	full    bool
	// outdated means that one of its prefixes has changed again.
	outdated bool
	// tries counts from the first sending to the first ITR-RLOC.
	tries int
	due   time.Time
}

type ackKey struct {
	subscriber string
	nonce      uint64
}

func sizeOf(records []lisp.Record) (size int) {
	for i := range records {
		size += records[i].Size()
	}
	return size
}

// roomFor returns how many bytes of records fit a Map-Notify to any of the addresses.
func roomFor(itrRLOCs []netip.Addr) int {
	const authHeader = 4
	room := lisp.MaxMessageSize
	for _, a := range itrRLOCs {
		room = min(room, lisp.ReplyRoom(a))
	}
	return room - authHeader - macLength
}

func (p *Publisher) notifyCost() time.Duration {
	return time.Second / time.Duration(orUnlimited(p.policy.Limits().NotifiesPerSecond))
}

// withinRate allows a burst of one second's Map-Notifies.
func (p *Publisher) withinRate(r *router) bool {
	return !r.spentUntil.Add(p.notifyCost()).After(p.now.Add(time.Second))
}

func (p *Publisher) enqueue(s *subscription) {
	if !s.queued {
		s.queued, p.ready = true, append(p.ready, s)
	}
}

func (p *Publisher) publishReady() {
	p.ready = slices.DeleteFunc(p.ready, func(s *subscription) bool {
		s.queued = !p.publish(s)
		return !s.queued
	})
}

// publish sends a subscription's debt, and reports false if it must wait for
// the router's rate. News does not wait for an Ack: it replaces the flight, and
// repeats what that held.
func (p *Publisher) publish(s *subscription) bool {
	old := s.flight
	if !s.owed.any() || old != nil && !old.outdated && (old.full || old.changes == len(s.owed.changes)) {
		return true
	}
	if !p.withinRate(s.router) {
		return false
	}
	records, changes := p.compose(s)
	if len(records) == 0 {
		p.end(s)
		return true
	}
	p.land(s)
	if !s.nonceUnused {
		s.nonce++
	}
	if changes > 0 || s.owed.reset {
		s.published = p.now
		p.stats.Publications++
	}
	s.nonceUnused, s.flight = false, &flight{records: records, changes: changes, full: changes < len(s.owed.changes)}
	if old != nil {
		// Or steady changes would keep a dead router's subscription alive.
		s.flight.tries, s.flight.due = old.tries, old.due
	}
	key := ackKey{s.router.subscriber, s.nonce}
	if p.awaited[key] == nil {
		p.awaited[key] = subscriptionSet{}
	}
	p.awaited[key][s] = struct{}{}
	p.journal.put(s)
	if p.transmit(s); old == nil {
		s.flight.due = p.now.Add(waits[0])
	}
	return true
}

// target returns the place of the ITR-RLOC whose turn it is.
func (f *flight) target() int { return f.tries / len(waits) }

func (p *Publisher) transmit(s *subscription) {
	r := s.router
	if r.spentUntil.Before(p.now) {
		r.spentUntil = p.now
	}
	r.spentUntil = r.spentUntil.Add(p.notifyCost())
	p.post(r.subscriber, s.nonce, s.flight.records, s.local, netip.AddrPortFrom(s.itrRLOCs[s.flight.target()], s.port))
}

func (p *Publisher) post(subscriber string, nonce uint64, records []lisp.Record, from, to netip.AddrPort) {
	key := p.policy.Subscriber(subscriber).PubSub.Keys[0]
	notify := lisp.MapNotify{SignedBody: lisp.SignedBody{
		Nonce: nonce, Records: records, Auth: lisp.Auth{KeyID: key.ID, Algorithm: lisp.HMACSHA256, Length: macLength},
	}}
	message := notify.AppendTo(nil)
	p.signer.Sign(message, &notify.SignedBody, key.Secret)
	p.outbox = append(p.outbox, lisp.Datagram{Payload: message, Local: from, Remote: to})
}

// repeat sends a flight again if that is due. A router that never answers
// loses the subscription, and is told once (RFC 9437 §5).
func (p *Publisher) repeat(s *subscription) {
	f := s.flight
	if p.now.Before(f.due) || !p.withinRate(s.router) {
		return
	}
	if f.tries++; f.target() < len(s.itrRLOCs) {
		f.due = p.now.Add(waits[f.tries%len(waits)])
		p.stats.Retransmissions++
		p.transmit(s)
		return
	}
	p.stats.Unacknowledged++
	notice := s.withdrawal(s.query.EID)
	notice.Action = lisp.DropAuthFailure
	p.post(s.router.subscriber, s.nonce, []lisp.Record{notice}, s.local, netip.AddrPortFrom(s.itrRLOCs[0], s.port))
	// With its nonce, which may be a forged one that locks the router out.
	p.remove(s)
}

// land stops waiting for an Ack.
func (p *Publisher) land(s *subscription) {
	if s.flight == nil {
		return
	}
	key := ackKey{s.router.subscriber, s.nonce}
	if delete(p.awaited[key], s); len(p.awaited[key]) == 0 {
		delete(p.awaited, key)
	}
	s.flight = nil
}

// acknowledge tells apart flights with one nonce by their first record, and then by address.
func (p *Publisher) acknowledge(ack server.Ack) {
	var s *subscription
	for candidate := range p.awaited[ackKey{ack.Subscriber, ack.Nonce}] {
		if (!ack.EID.IsValid() || ack.EID == candidate.flight.records[0].EID) && (s == nil || slices.Contains(candidate.itrRLOCs, ack.Source)) {
			s = candidate
		}
	}
	if s == nil {
		return
	}
	f := s.flight
	p.land(s)
	s.heard, s.itrRLOCs = p.now, slices.Concat(s.itrRLOCs[f.target():], s.itrRLOCs[:f.target()])
	if !f.outdated {
		s.owed = debt{changes: slices.Clone(s.owed.changes[f.changes:])}
	}
	p.journal.put(s)
	if s.owed.any() {
		p.enqueue(s)
	}
}
