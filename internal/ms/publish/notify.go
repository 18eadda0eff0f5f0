package publish

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/ratelimit"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/server"
)

const macLength = 32

// retransmitWaits is the schedule of RFC 9301 §5.7. After the last wait, the next ITR-RLOC is tried.
var retransmitWaits = [...]time.Duration{
	3 * time.Second, 3 * time.Second, 3 * time.Second,
	6 * time.Second, 12 * time.Second, 24 * time.Second,
	3 * time.Second,
}

// unackedNotify is a Map-Notify that waits for its Ack. A subscription has at most
// one, since a router drops a retransmission once it has seen a higher nonce.
type unackedNotify struct {
	records []lisp.Record
	// changes is how many of the backlog's changes it holds.
	changes int
	// full means that the backlog had more than fit.
	full bool
	// outdated means that one of its prefixes has changed again.
	outdated bool
	// tries counts the retransmissions, over all ITR-RLOCs.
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

// notifyCost is the share of a router's rate that one Map-Notify uses.
func (p *Publisher) notifyCost() time.Duration {
	return ratelimit.Cost(p.policy.Limits().NotifiesPerSecond)
}

// withinRate reports whether a router may be sent a Map-Notify now.
func (p *Publisher) withinRate(r *router) bool {
	return r.rate.WouldAllow(p.notifyCost(), p.now)
}

func (p *Publisher) enqueue(s *subscription) {
	if !s.queued {
		s.queued = true
		p.ready = append(p.ready, s)
	}
}

func (p *Publisher) publishReady() {
	p.ready = slices.DeleteFunc(p.ready, func(s *subscription) bool {
		s.queued = !p.publish(s)
		return !s.queued
	})
}

// publish sends a subscription's backlog, and reports false if it must wait for the
// router's rate. A new change does not wait for the last Ack: its Map-Notify replaces
// the unacknowledged one, and includes what that one held.
func (p *Publisher) publish(s *subscription) bool {
	old := s.unacked
	nothingToAdd := old != nil && !old.outdated && (old.full || old.changes == len(s.backlog.changes))
	if !s.backlog.hasWork() || nothingToAdd {
		return true
	}
	if !p.withinRate(s.router) {
		return false
	}
	records, changes := p.nextRecords(s)
	if len(records) == 0 {
		p.end(s)
		return true
	}
	p.clearUnacked(s)
	if !s.nonceUnused {
		s.nonce++
	}
	if changes > 0 || s.backlog.reset {
		s.published = p.now
		p.stats.Publications++
	}
	s.nonceUnused = false
	s.unacked = &unackedNotify{records: records, changes: changes, full: changes < len(s.backlog.changes)}
	if old != nil {
		// Keep to the old schedule, or steady changes would keep a dead router's subscription alive.
		s.unacked.tries = old.tries
		s.unacked.due = old.due
	} else {
		s.unacked.due = p.now.Add(retransmitWaits[0])
	}
	key := ackKey{s.router.subscriber, s.nonce}
	if p.awaited[key] == nil {
		p.awaited[key] = subscriptionSet{}
	}
	p.awaited[key][s] = struct{}{}
	p.unsaved.put(s)
	p.transmit(s)
	return true
}

// target returns the index of the ITR-RLOC whose turn it is.
func (n *unackedNotify) target() int { return n.tries / len(retransmitWaits) }

// transmit sends the unacknowledged Map-Notify, and charges the router's rate. Check withinRate first.
func (p *Publisher) transmit(s *subscription) {
	r := s.router
	r.rate.Allow(p.notifyCost(), p.now)
	to := netip.AddrPortFrom(s.itrRLOCs[s.unacked.target()], s.port)
	p.queueNotify(r.subscriber, s.nonce, s.unacked.records, s.local, to)
}

// queueNotify signs a Map-Notify and puts it in the outbox.
func (p *Publisher) queueNotify(subscriber string, nonce uint64, records []lisp.Record, from, to netip.AddrPort) {
	key := p.policy.Subscriber(subscriber).PubSub.Keys[0]
	notify := lisp.MapNotify{SignedBody: lisp.SignedBody{
		Nonce:   nonce,
		Records: records,
		Auth:    lisp.Auth{KeyID: key.ID, Algorithm: lisp.HMACSHA256, Length: macLength},
	}}
	message := notify.AppendTo(nil)
	p.signer.Sign(message, &notify.SignedBody, key.Secret)
	p.outbox = append(p.outbox, lisp.Datagram{Payload: message, Local: from, Remote: to})
}

// retransmit sends the unacknowledged Map-Notify again if that is due. A router that never answers
// loses the subscription, and is told once (RFC 9437 §5).
func (p *Publisher) retransmit(s *subscription) {
	n := s.unacked
	if p.now.Before(n.due) || !p.withinRate(s.router) {
		return
	}
	n.tries++
	if n.target() < len(s.itrRLOCs) {
		n.due = p.now.Add(retransmitWaits[n.tries%len(retransmitWaits)])
		p.stats.Retransmissions++
		p.transmit(s)
		return
	}
	p.stats.Unacknowledged++
	notice := s.withdrawal(s.query.EID)
	notice.Action = lisp.DropAuthFailure
	p.queueNotify(s.router.subscriber, s.nonce, []lisp.Record{notice}, s.local, netip.AddrPortFrom(s.itrRLOCs[0], s.port))
	// Forget the nonce too. If the request was forged, a high nonce would lock the real router out.
	p.remove(s)
}

// clearUnacked stops waiting for an Ack.
func (p *Publisher) clearUnacked(s *subscription) {
	if s.unacked == nil {
		return
	}
	key := ackKey{s.router.subscriber, s.nonce}
	delete(p.awaited[key], s)
	if len(p.awaited[key]) == 0 {
		delete(p.awaited, key)
	}
	s.unacked = nil
}

// acknowledge takes what an Ack confirms out of the backlog. Several of a subscriber's
// Map-Notifies may have the same nonce: their first record tells them apart, and then the address.
func (p *Publisher) acknowledge(ack server.Ack) {
	var s *subscription
	for candidate := range p.awaited[ackKey{ack.Subscriber, ack.Nonce}] {
		sameRecord := !ack.EID.IsValid() || ack.EID == candidate.unacked.records[0].EID
		if sameRecord && (s == nil || slices.Contains(candidate.itrRLOCs, ack.Source)) {
			s = candidate
		}
	}
	if s == nil {
		return
	}
	n := s.unacked
	p.clearUnacked(s)
	s.lastHeard = p.now
	// The ITR-RLOC that worked is tried first from now on.
	s.itrRLOCs = slices.Concat(s.itrRLOCs[n.target():], s.itrRLOCs[:n.target()])
	if !n.outdated {
		s.backlog = backlog{changes: slices.Clone(s.backlog.changes[n.changes:])}
	}
	p.unsaved.put(s)
	if s.backlog.hasWork() {
		p.enqueue(s)
	}
}
