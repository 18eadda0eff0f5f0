package server

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/lisp"
)

// Prober knows which locators answer RLOC probes. Workers call it, so it must not block.
type Prober interface {
	// Watch notes that a request for eid is for the ETR at one of its locators.
	Watch(eid lisp.EID, locators lisp.Locators, now time.Time)
	// Offer notes that records are handed out in a proxy Map-Reply. It must not keep them.
	Offer(records []lisp.Record, now time.Time)
	// Reach returns what is known of an address.
	Reach(netip.Addr) lisp.Reach
	// MarkStopped clears R bits in the records of one answer, and may keep what it changes in out's memory.
	MarkStopped(records []lisp.Record, out *lisp.Batch)
	// Hear takes the nonce of a probe's Map-Reply, and reports whether the probe was its own.
	Hear(nonce uint64) bool
}

func (w *Worker) reach(addr netip.Addr) lisp.Reach {
	if w.server.cfg.Prober == nil {
		return lisp.ReachUnknown
	}
	return w.server.cfg.Prober.Reach(addr)
}

// offersPerBatch bounds what a busy worker spends on Prober.Offer. A popular locator still gets its turn.
const offersPerBatch = 4

// offer readies the records of one answer for a proxy Map-Reply.
func (w *Worker) offer(records []lisp.Record) {
	prober := w.server.cfg.Prober
	if prober == nil {
		return
	}
	if w.offers < offersPerBatch {
		w.offers++
		prober.Offer(records, w.now)
	}
	prober.MarkStopped(records, w.out)
}

// takeProbeReply reports whether a Map-Reply answers one of our probes.
func (w *Worker) takeProbeReply(d *lisp.Datagram) bool {
	prober := w.server.cfg.Prober
	if prober == nil || w.probeReply.Decode(d.Payload) != nil {
		return false
	}
	return w.probeReply.Probe && prober.Hear(w.probeReply.Nonce)
}
