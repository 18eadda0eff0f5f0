package server

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// resendAfter is the schedule of RFC 9301 §5.7, from the first sending.
var resendAfter = [...]time.Duration{
	3 * time.Second, 6 * time.Second, 9 * time.Second, 15 * time.Second, 27 * time.Second, 51 * time.Second,
}

const (
	// noticeCost caps the unsolicited Map-Notifies to one address at 20 a second.
	noticeCost = time.Second / 20
	// noticeRoom is what a Map-Notify has left for records, with the longest MAC and an xTR-ID.
	noticeRoom = lisp.MaxMessageSize - 16 - 32 - 24

	// An ETR that has acknowledged nothing for silentAfter gets no repeats. That
	// is remembered for silenceMemory after the last message to it.
	silentAfter   = time.Minute
	silenceMemory = 10 * time.Minute

	// maxScan is how many more-specifics of a prefix are looked at for one registration of it.
	maxScan = 1 << 14
	// scanInterval is the least time between two rounds of scans for an ETR, however often it registers.
	scanInterval = 500 * time.Millisecond
)

// notice is an unsolicited Map-Notify that has not been acknowledged.
type notice struct {
	nonce    uint64
	secret   authz.Secret
	subjects []lisp.Query
	acked    atomic.Bool

	// The packet workers do not use these.
	sent    time.Time
	resends int
}

// Tick appends the unsolicited Map-Notifies that are due. Call it a few times a second.
func (s *Server) Tick(now time.Time, out *lisp.Batch) {
	w := s.committer
	w.begin(now, out)
	defer w.end()
	s.takeReminders()
	o := &s.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	w.snapshot = s.cfg.DB.Snapshot() // as in sendNews
	o.touched = nil
	o.all = slices.DeleteFunc(o.all, func(box *mailbox) bool {
		w.serve(box)
		if box.hasWork() || box.isRemembered(now) {
			return false
		}
		delete(o.mailboxes, box.recipient)
		return true
	})
}

// sendNews serves the ETRs that have been given something since the last time.
func (w *Worker) sendNews() {
	w.server.takeReminders()
	o := &w.server.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	// A snapshot that is taken under the lock has every change that the outbox has heard of.
	w.snapshot = w.server.cfg.DB.Snapshot()
	for _, box := range o.touched {
		w.serve(box)
	}
	o.touched = nil
}

// serve sends an ETR what is due. It needs the outbox's lock.
func (w *Worker) serve(box *mailbox) {
	box.touched = false
	if box.hasWork() && w.server.guard.Run(w.now, w.out, func() { w.sendDue(box) }) != nil {
		w.server.outbox.empty(box)
		w.refuse(&lisp.Datagram{Remote: w.addressOf(box)}, authz.InternalError, w.policy.Site(box.site), lisp.EID{})
	}
}

func (w *Worker) addressOf(box *mailbox) netip.AddrPort {
	return netip.AddrPortFrom(box.etr.Addr, cmp.Or(box.etr.NAT.Port, w.server.cfg.ETRPort))
}

// canNotify reports whether an ETR can be sent what it has not asked for. An outside RTR
// passes on only acknowledgements, and lispers.net takes no Data-Map-Notify.
func (w *Worker) canNotify(box *mailbox) bool {
	switch box.etr.NAT.Route {
	case mapdb.NoNAT:
		return w.canSend(w.addressOf(box), true)
	case mapdb.ControlBinding:
		return w.canSendThroughNAT(w.addressOf(box))
	}
	return false
}

func (w *Worker) sendDue(box *mailbox) {
	o := &w.server.outbox
	secret, known := w.secretOf(box.recipient)
	if !known || !w.canNotify(box) {
		o.empty(box)
		return
	}
	box.notices = slices.DeleteFunc(box.notices, func(n *notice) bool {
		over := box.isOver(n, w.now)
		if over {
			o.retire(box, n)
		}
		return over
	})
	w.scanCovers(box)
	for box.nextQueue() != nil {
		if !w.withinCap(box) {
			return
		}
		w.sendQueued(box, secret)
	}
	for _, n := range box.notices {
		if !n.isDue(w.now) || !box.isWanted(n) {
			continue
		}
		if !w.withinCap(box) {
			return
		}
		w.repeat(box, n)
	}
}

func (w *Worker) secretOf(to recipient) (secret authz.Secret, known bool) {
	site := w.policy.Site(to.site)
	if site == nil {
		return secret, false
	}
	credential, known := site.Credential(to.etr.KeyPrint)
	return credential.Secret, known
}

func (w *Worker) withinCap(box *mailbox) bool {
	o := &w.server.outbox
	allowed := o.limits.Allow(box.etr.Addr, noticeCost, w.now)
	if !allowed {
		o.delays.Add(1)
	}
	return allowed
}

func (n *notice) isDue(now time.Time) bool {
	return n.resends < len(resendAfter) && now.Sub(n.sent) >= resendAfter[n.resends]
}

// isWanted reports whether a notice is still the latest word on one of its prefixes.
func (box *mailbox) isWanted(n *notice) bool {
	return slices.ContainsFunc(n.subjects, func(q lisp.Query) bool { return box.owed[q.EID].notice == n })
}

// isOver reports whether a notice needs neither a repeat nor an acknowledgement any more.
func (box *mailbox) isOver(n *notice, now time.Time) bool {
	switch {
	case n.acked.Load():
		box.unanswered = 0
		return true
	case n.resends == len(resendAfter):
		return now.Sub(n.sent) >= silentAfter
	}
	return n.isDue(now) && (box.isSilent(now) || !box.isWanted(n))
}

// isSilent reports whether the ETR seems to be one that never acknowledges, such as Open Overlay Router.
func (box *mailbox) isSilent(now time.Time) bool {
	return box.unanswered > len(resendAfter) && now.Sub(box.firstUnanswered) >= silentAfter
}

// isRemembered reports whether a mailbox without work still has something to say about its ETR.
func (box *mailbox) isRemembered(now time.Time) bool {
	return now.Before(box.nextScan) || box.unanswered > 0 && now.Sub(box.lastSent) < silenceMemory
}

// scanCovers queues the more-specifics that differ, of the prefixes that the ETR has
// registered again. It waits until those of the last round have been sent.
func (w *Worker) scanCovers(box *mailbox) {
	if len(box.covers) == 0 || len(box.routine) > 0 || w.now.Before(box.nextScan) {
		return
	}
	box.nextScan = w.now.Add(scanInterval)
	o := &w.server.outbox
	for seen := 0; seen < maxScan && len(box.covers) > 0; {
		cover := box.covers[0]
		box.covers = box.covers[1:]
		delete(box.isCover, cover)
		o.owed--
		seen += w.scan(box, cover)
	}
}

func (w *Worker) scan(box *mailbox, cover lisp.EID) (seen int) {
	o := &w.server.outbox
	for eid, differs := range w.snapshot.MoreSpecifics(cover, &mapdb.Registration{Site: box.site, ETR: box.etr}) {
		if seen == maxScan {
			o.overflows.Add(1)
			break
		}
		seen++
		if differs {
			o.enqueue(box, eid, false)
		}
	}
	return seen
}

// sendQueued sends one new message, with as many of the queued prefixes as fit.
func (w *Worker) sendQueued(box *mailbox, secret authz.Secret) {
	var random [8]byte
	rand.Read(random[:])
	n := &notice{nonce: binary.BigEndian.Uint64(random[:]), secret: secret, sent: w.now}
	w.records = w.records[:0]
	room := noticeRoom
	for queue := box.nextQueue(); queue != nil; queue = box.nextQueue() {
		eid := (*queue)[0]
		subject := lisp.Query{EID: eid, Encoding: w.encodings[eid]}
		if !w.addRecord(subject, &room) {
			break
		}
		box.owed[eid] = delivery{notice: n}
		n.subjects = append(n.subjects, subject)
	}
	box.notices = append(box.notices, n)
	o := &w.server.outbox
	o.unacked.Store(n.nonce, n)
	o.records.Add(uint64(len(w.records)))
	o.messages.Add(1)
	w.sendRecords(box, n)
}

// repeat sends a notice again, without the prefixes that a later one has taken over.
func (w *Worker) repeat(box *mailbox, n *notice) {
	o := &w.server.outbox
	w.records = w.records[:0]
	room := noticeRoom
	for _, subject := range n.subjects {
		if box.owed[subject.EID].notice == n && !w.addRecord(subject, &room) {
			o.enqueue(box, subject.EID, true)
		}
	}
	// Repeats that the cap has held up are not made up for.
	for n.isDue(w.now) {
		n.resends++
	}
	o.repeats.Add(1)
	w.sendRecords(box, n)
}

// addRecord appends a prefix's mapping to w.records, with a TTL of 0 if it has none. The first record always fits.
func (w *Worker) addRecord(subject lisp.Query, room *int) (fits bool) {
	record := lisp.Record{EID: subject.EID}
	mapping := w.snapshot.Get(subject.EID)
	if mapping.IsValid() {
		record = mapping.Record()
	}
	record.Encoding = subject.Encoding
	if record.Size() > *room && len(w.records) > 0 {
		return false
	}
	*room -= record.Size()
	w.records = append(w.records, record)
	return true
}

func (w *Worker) sendRecords(box *mailbox, n *notice) {
	etr := &box.etr
	notify := lisp.MapNotify{SignedBody: lisp.SignedBody{
		Nonce: n.nonce, Auth: etr.Auth, Records: w.records, HasIdentity: etr.HasIdentity, Identity: etr.Identity,
	}}
	message := notify.AppendTo(w.out.Buffer(lisp.MaxMessageSize))
	w.signer.Sign(message, &notify.SignedBody, n.secret)
	if etr.NAT.Route == mapdb.ControlBinding {
		message = lisp.AppendDataNotify(w.out.Buffer(len(message)+envelopeRoom), etr.Via, etr.NAT.Private, message)
	}
	from := netip.AddrPortFrom(etr.Via, etr.NAT.ViaPort)
	w.out.Add(lisp.Datagram{Payload: message, Local: from, Remote: w.addressOf(box)})
	w.notifies.Add(1)
	if box.unanswered == 0 {
		box.firstUnanswered = w.now
	}
	box.unanswered++
	box.lastSent = w.now
}

func (w *Worker) takeAck(d *lisp.Datagram) {
	if err := w.notify.Decode(d.Payload); err != nil {
		w.refuse(d, authz.ReasonOf(err), nil, lisp.EID{})
		return
	}
	found, _ := w.server.outbox.unacked.Load(w.notify.Nonce)
	n, waiting := found.(*notice)
	switch {
	case !waiting:
		// lispers.net acknowledges every Map-Notify. It repeats no record, so its site and key cannot be found.
		if !w.passAck(d) {
			w.idleAcks.Add(1)
		}
	case !w.signer.Verify(d.Payload, &w.notify.SignedBody, n.secret):
		w.refuse(d, authz.WrongKey, nil, n.subjects[0].EID)
	default:
		n.acked.Store(true)
	}
}
