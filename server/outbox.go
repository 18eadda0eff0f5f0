package server

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/ratelimit"
	"github.com/lispms/lispms/lisp"
	"github.com/lispms/lispms/mapdb"
)

// What does not fit these limits is left to the ETR's next registration.
const (
	maxMailboxes = 1 << 16
	// maxOwed is how many prefixes may be unsent or unacknowledged, and maxOwedToOne how many of them for one ETR.
	maxOwed      = 1 << 18
	maxOwedToOne = 1 << 15
)

// recipient is an ETR, with the site whose key signs for it.
type recipient struct {
	site string
	etr  mapdb.ETR
}

func recipientOf(r *mapdb.Registration) recipient { return recipient{site: r.Site, etr: r.ETR} }

// outbox holds what ETRs are still to be told. It keeps prefixes and not
// their mappings, so that nothing in it can become outdated.
type outbox struct {
	// unacked finds a *notice by its nonce, so that the packet workers need no lock.
	unacked sync.Map
	// limits caps the Map-Notifies for each address.
	limits ratelimit.Table

	messages, repeats, records, delays, overflows atomic.Uint64

	mu        sync.Mutex // covers the rest, and the mailboxes
	mailboxes map[recipient]*mailbox
	all       []*mailbox // oldest first
	touched   []*mailbox // those that have been given something since the last Commit or Tick
	owed      int        // the sum of the mailboxes' sizes
}

// mailbox is one ETR's part of the outbox.
type mailbox struct {
	recipient
	touched bool

	// owed has the prefixes that are unsent or unacknowledged.
	owed map[lisp.EID]delivery
	// The unsent ones are also in a queue, where they may stay behind once they are no longer owed.
	// urgent goes first, so that a move does not wait for a long list of reminders.
	urgent, routine []lisp.EID
	// notices are the unacknowledged messages, oldest first.
	notices []*notice

	// covers are the registered prefixes whose more-specifics are to be told again, and isCover is their set.
	covers   []lisp.EID
	isCover  map[lisp.EID]bool
	nextScan time.Time

	// unanswered counts the messages since the ETR last acknowledged one.
	unanswered                int
	firstUnanswered, lastSent time.Time
}

// delivery is how far a prefix has got.
type delivery struct {
	// notice is the latest message that has it, or nil if it is in a queue.
	notice *notice
	urgent bool
}

func (o *outbox) init() {
	o.limits = ratelimit.NewTable(maxMailboxes)
	o.mailboxes = map[recipient]*mailbox{}
}

func (o *outbox) stats() ETRNotifyStats {
	return ETRNotifyStats{
		Messages:  o.messages.Load(),
		Records:   o.records.Load(),
		Repeats:   o.repeats.Load(),
		Delays:    o.delays.Load(),
		Overflows: o.overflows.Load(),
	}
}

// add notes what a reminder asks for.
func (o *outbox) add(r reminder) {
	o.mu.Lock()
	defer o.mu.Unlock()
	box := o.mailboxes[r.to]
	if box == nil {
		if len(o.mailboxes) >= maxMailboxes {
			o.overflows.Add(1)
			return
		}
		box = &mailbox{recipient: r.to, owed: map[lisp.EID]delivery{}, isCover: map[lisp.EID]bool{}}
		o.mailboxes[r.to] = box
		o.all = append(o.all, box)
	}
	if !box.touched {
		box.touched = true
		o.touched = append(o.touched, box)
	}
	if r.itself {
		o.enqueue(box, r.eid, true)
	}
	if r.inside && !box.isCover[r.eid] && o.reserve(box) {
		box.isCover[r.eid] = true
		box.covers = append(box.covers, r.eid)
	}
}

// reserve takes the room for one more prefix, if there is any.
func (o *outbox) reserve(box *mailbox) bool {
	if o.owed >= maxOwed || len(box.owed)+len(box.covers) >= maxOwedToOne {
		o.overflows.Add(1)
		return false
	}
	o.owed++
	return true
}

// enqueue has a prefix sent in a new message. The acknowledgement of an earlier one no longer counts for it.
func (o *outbox) enqueue(box *mailbox, eid lisp.EID, urgent bool) {
	before, known := box.owed[eid]
	if known && before.notice == nil && (before.urgent || !urgent) {
		return
	}
	queue := &box.routine
	if urgent {
		queue = &box.urgent
	}
	if len(*queue) >= maxOwedToOne {
		o.overflows.Add(1)
		return
	}
	if known || o.reserve(box) {
		box.owed[eid] = delivery{urgent: urgent}
		*queue = append(*queue, eid)
	}
}

// settle drops a prefix whose mapping an ETR has got in the acknowledgement of its
// Map-Register, unless it has changed again.
func (o *outbox) settle(to recipient, eid lisp.EID, isCurrent func(lisp.EID) bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	box := o.mailboxes[to]
	if box == nil {
		return
	}
	_, known := box.owed[eid]
	if known && isCurrent(eid) {
		delete(box.owed, eid)
		o.owed--
	}
}

// retire ends a notice, and with it the prefixes that are not owed anew. The caller takes it out of box.notices.
func (o *outbox) retire(box *mailbox, n *notice) {
	o.unacked.Delete(n.nonce)
	for _, q := range n.subjects {
		if box.owed[q.EID].notice == n {
			delete(box.owed, q.EID)
			o.owed--
		}
	}
}

// empty drops all that an ETR is owed.
func (o *outbox) empty(box *mailbox) {
	for _, n := range box.notices {
		o.unacked.Delete(n.nonce)
	}
	o.owed -= len(box.owed) + len(box.covers)
	clear(box.owed)
	clear(box.isCover)
	box.urgent = nil
	box.routine = nil
	box.notices = nil
	box.covers = nil
}

// nextQueue returns the queue whose first prefix is to be sent next, or nil.
func (box *mailbox) nextQueue() *[]lisp.EID {
	for _, queue := range []*[]lisp.EID{&box.urgent, &box.routine} {
		for len(*queue) > 0 {
			d, known := box.owed[(*queue)[0]]
			if known && d.notice == nil {
				return queue
			}
			*queue = (*queue)[1:]
		}
		*queue = nil
	}
	return nil
}

func (box *mailbox) hasWork() bool { return len(box.owed)+len(box.covers)+len(box.notices) > 0 }
