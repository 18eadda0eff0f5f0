package xtr

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/lisp"
)

const (
	// quietLimit is how long the router may send without hearing from the RTR before it doubts its NAT binding.
	quietLimit = 500 * time.Millisecond
	// recheckPerPrefix makes a router with a large database register less often for that reason.
	recheckPerPrefix = 10 * time.Millisecond
	// rtrOverhead is the most that the envelopes of a Map-Register and its Map-Notify add:
	// an ECM header, an RTR's MAC, and IPv6 and UDP headers.
	rtrOverhead = 4 + 28 + ippacket.IPv6HeaderLen + ippacket.UDPHeaderLen
)

// rtrWatch knows whether the RTR answers, and whether the NAT binding may be gone.
type rtrWatch struct {
	// sent and heard are when data last left for the RTR, and anything came from it. They need no mutex.
	sent, heard coarseTime

	// untested counts the changes of RTR since one last answered.
	untested int
	changes  uint64
}

// coarseTime is written once a tick at most, so that the workers do not compete for its cache line.
type coarseTime struct{ at atomic.Int64 }

func (t *coarseTime) get() instant { return instant(t.at.Load()) }

func (t *coarseTime) advance(now instant) {
	if now-t.get() >= TickInterval {
		t.at.Store(int64(now))
	}
}

// rtrSilence is for how long no server has answered its Map-Registers through the RTR.
// The silence of one among several says nothing about the RTR.
func (r *Router) rtrSilence(now instant) time.Duration {
	var since instant
	for _, s := range r.registrar.sessions {
		switch {
		case s.leaving || !s.rtr.IsValid():
		case s.unansweredSince == 0:
			return 0
		default:
			since = max(since, s.unansweredSince)
		}
	}
	if since == 0 {
		return 0
	}
	return now - since
}

func (w *Worker) isRTRSilent() bool { return w.rtrSilence(w.now) >= rtrPatience }

// watchRTR registers ahead of the keep-alive when the router sends and hears nothing. A NAT
// that has lost the binding gives no sign of it, and only a Map-Register makes a new one.
func (w *Worker) watchRTR(sessions []*session) {
	g := &w.rtrWatch
	unheard := g.sent.get()-g.heard.get() >= quietLimit
	rest := retryInterval + time.Duration(len(w.site.Database)-1)*recheckPerPrefix
	silence := w.rtrSilence(w.now)
	for _, s := range sessions {
		if unheard && s.rtr.IsValid() && s.answered && w.now-s.lastSent >= rest {
			s.nextRenew = w.now
		}
		// By the end of the RTR's patience it is then known which servers are there.
		if silence >= retryInterval && s.inquiry.began <= w.now-silence {
			s.inquiry.hurry()
		}
	}
}

// sendToRTR sends a packet as to a proxy ETR: the RTR looks up the destination.
func (w *Worker) sendToRTR(o *outbound) drop {
	rtr := w.site.rtr
	switch {
	case rtr == nil:
		return noRTR
	case !w.site.source(rtr.addr).IsValid():
		return noUplink
	case w.isHere(o.Destination):
		return routingLoop // the RTR would send it straight back
	case w.refuseTooBig(o, rtr):
		return tooBig
	}
	w.rtrWatch.sent.advance(w.now)
	w.send(o, lisp.DataHeader{GPE: !o.Protocol.IsIP()}, w.dataPortOf(rtr.addr), viaRTR)
	return passed
}

// registerViaRTR sends a Map-Register from the data port, which opens the NAT binding
// that the RTR sends data to (draft-ermagan-lisp-nat-traversal §5.1).
func (w *Worker) registerViaRTR(s *session, register []byte) {
	rloc := w.site.source(s.rtr)
	if !rloc.IsValid() {
		w.count(noUplink)
		return
	}
	to := w.controlPortOf(s.rtr)
	if s.isOwnRTR() {
		to = s.Addr
	}
	ecm := lisp.ECM{
		Source:      netip.AddrPortFrom(rloc, w.opts.ControlPort),
		Destination: s.Addr,
		Message:     register,
		ForRTR:      true,
	}
	from := netip.AddrPortFrom(rloc, lisp.DataPort)
	w.out.Add(lisp.Datagram{Payload: ecm.AppendTo(nil), Local: from, Remote: to, Plane: lisp.DataPlane})
	w.counters.sent[mapRegister].Add(1)
	if s.unansweredSince == 0 && !s.answered {
		s.unansweredSince = w.now
	}
}

func (s *session) isOwnRTR() bool { return s.rtr == s.Addr.Addr() }

// takeDataNotify takes the Map-Notify that an RTR has sent inside a data packet.
func (w *Worker) takeDataNotify(d *lisp.Datagram, message []byte) drop {
	var inner ippacket.Header
	if lisp.TypeOf(message) != lisp.TypeMapNotify || !inner.Decode(d.Payload[lisp.DataHeaderLen:]) {
		return unexpectedMessage
	}
	m := &w.notify
	if err := m.Decode(message); err != nil {
		return dropOf(err)
	}
	server, _ := netip.AddrFromSlice(inner.Source)
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, s := range w.registrar.sessions {
		// Several servers may answer through one RTR.
		if s.rtr != d.Remote.Addr() || !s.isOwnRTR() && server != s.Addr.Addr() {
			continue
		}
		switch {
		case !w.isSignedFor(s, message, &m.SignedBody):
			return wrongKey
		case !w.answersRegister(s):
			return w.takeUnsolicited(s, s.Addr)
		}
		s.unansweredSince = 0
		if s.rtr == w.route.RTR {
			w.rtrWatch.heard.advance(w.now)
			w.rtrWatch.untested = 0
		}
		w.takeAcknowledgement(s)
		return passed
	}
	return wrongSource
}
