package xtr

import (
	"net/netip"
	"slices"
	"time"
)

// NAT traversal (draft-ermagan-lisp-nat-traversal):
//
//	each Map-Server --Info-Reply--> its session's inquiry (info.go)
//	                                        |
//	                                   chooseRoute (here)
//	                                        |
//	                      site.route (route.go): direct, blocked, or one RTR
//	                                        |
//	                 packets, Map-Registers and keep-alives through the RTR (rtr.go)

// rtrPatience is how long an RTR may leave Map-Registers unanswered, which is three of them.
const rtrPatience = 3 * time.Second

// traverse keeps the route in line with what the Map-Servers say.
func (w *Worker) traverse() {
	if w.site.NATTraversal == NATOff {
		return
	}
	sessions := w.registrar.staying()
	if len(sessions) == 0 {
		return // withdrawals go the way that the registrations went
	}
	for _, s := range sessions {
		w.inquire(s)
	}
	next := w.chooseRoute(sessions)
	if next != w.site.route {
		w.changeRoute(next)
	}
	for _, s := range sessions {
		s.takeRoute(next, w.now)
	}
	w.watchRTR(sessions)
}

func (w *Worker) chooseRoute(sessions []*session) route {
	present := w.site.route
	var next route
	var hasSource, answered, pending, translated bool
	for _, s := range sessions {
		q := &s.inquiry
		source := q.from.Addr()
		hasSource = hasSource || source.IsValid()
		if source.IsValid() && isPrivate(source) && q.view.Public == q.from {
			next.Untranslated[familyIndex(source)] = source
		}
		if q.isCurrent(w.now) {
			answered = true
			translated = translated || q.view.isTranslated()
		} else if q.isPending(w.now) {
			pending = true
		}
	}
	// The first RTR is chosen once all have had their say, so that the servers' order counts and not their speed.
	if !hasSource || pending && !present.RTR.IsValid() {
		return present
	}
	keepsRTR := present.RTR.IsValid() && (!answered || pending || w.isRTRStillNeeded(sessions))
	if w.site.NATTraversal == NATOn || translated || keepsRTR {
		next.RTR = w.chooseRTR(sessions)
		next.Blocked = !next.RTR.IsValid()
	} else {
		next.Blocked = !answered && !w.mayRegisterUnasked(sessions, next)
	}
	return next
}

// isRTRStillNeeded reports whether the RTR works, and a server that is silent now has last seen a NAT.
// Another server's word may be about another IP version.
func (w *Worker) isRTRStillNeeded(sessions []*session) bool {
	sawNAT := func(s *session) bool { return s.rtr.IsValid() && s.inquiry.view.isTranslated() }
	return !w.isRTRSilent() && slices.ContainsFunc(sessions, sawNAT)
}

// mayRegisterUnasked reports whether a registration may go out directly although no Info-Request is answered.
func (w *Worker) mayRegisterUnasked(sessions []*session, r route) bool {
	return slices.ContainsFunc(sessions, func(s *session) bool {
		q := &s.inquiry
		sawNAT := q.view.Local == q.from && q.view.isTranslated()
		return q.from.Addr().IsValid() && !sawNAT && !r.mayBeTranslated(q.from.Addr(), s.Addr.Addr())
	})
}

// chooseRTR stays with the RTR in use while it is listed and answers. Otherwise it takes
// the next one that a server which still answers has listed. There may be none.
func (w *Worker) chooseRTR(sessions []*session) netip.Addr {
	present := w.site.route.RTR
	var listed, usable []netip.Addr
	for _, s := range sessions {
		for _, rtr := range s.inquiry.view.RTRs {
			if !slices.Contains(listed, rtr) {
				listed = append(listed, rtr)
			}
		}
		if s.inquiry.isCurrent(w.now) {
			usable = append(usable, s.inquiry.view.RTRs...)
		}
	}
	i := slices.Index(listed, present)
	if i >= 0 && !w.hasRTRHadItsTime(len(listed)) {
		return present
	}
	for _, rtr := range slices.Concat(listed[i+1:], listed[:i+1]) {
		if slices.Contains(usable, rtr) {
			return rtr
		}
	}
	if i >= 0 {
		return present
	}
	return netip.Addr{}
}

// hasRTRHadItsTime is slower to say so once all RTRs have been tried, since the site is then probably refused.
func (w *Worker) hasRTRHadItsTime(rtrs int) bool {
	if w.rtrWatch.untested >= rtrs {
		return w.rtrSilence(w.now) >= max(rtrPatience, w.site.keepAlive())
	}
	return w.isRTRSilent()
}

func (w *Worker) changeRoute(next route) {
	before := w.site.route
	w.route = next
	w.replaceSite(w.site.configured, w.wall)
	w.site = w.Router.site.Load()
	if next.RTR == before.RTR && next.Blocked == before.Blocked {
		return
	}
	g := &w.rtrWatch
	log := w.opts.Log
	switch {
	case next.Blocked:
		log.Warn("the router may be behind a NAT, and no Map-Server names an RTR")
	case next.isDirect():
		log.Info("no NAT was found: traffic takes the direct way")
	case before.RTR.IsValid():
		g.untested++
		g.changes++
		log.Warn("changing the RTR", "was", before.RTR, "rtr", next.RTR)
	default:
		log.Info("traffic goes through an RTR", "rtr", next.RTR, "public_address", w.publicAddress())
	}
}

// takeRoute decides whether a session registers, and through which RTR. Only the servers
// that list the RTR can be reached through it. The others stand by.
func (s *session) takeRoute(r route, now instant) {
	standby := r.Blocked || r.RTR.IsValid() && !slices.Contains(s.inquiry.view.RTRs, r.RTR)
	if s.standby && !standby {
		s.nextRenew = now
	}
	if s.rtr != r.RTR {
		s.unansweredSince = 0
	}
	s.standby = standby
	s.rtr = r.RTR
	if standby {
		// What it has is left to expiry. In a cluster, a withdrawal would undo the registration with another node.
		s.rtr = netip.Addr{}
		s.queue = nil
		s.rounds = 0
		clear(s.unacknowledged)
		clear(s.acknowledged)
		clear(s.repeats)
	}
}

// publicAddress returns the address that the servers see, preferably one in the RTR's family.
func (r *Router) publicAddress() (public netip.Addr) {
	for _, s := range r.registrar.staying() {
		view := &s.inquiry.view
		if slices.Contains(view.RTRs, r.route.RTR) {
			return view.Public.Addr()
		}
		if !public.IsValid() {
			public = view.Public.Addr()
		}
	}
	return public
}

// The values of NATStatus.State.
const (
	NATStateDirect    = "direct"
	NATStateRTR       = "rtr"
	NATStateRTRSilent = "rtr_silent"
	NATStateNoRTR     = "no_rtr"
)

// NATStatus is what a router knows of its NAT.
type NATStatus struct {
	Traversal string `json:"nat_traversal"`
	State     string `json:"state"`
	// PublicAddress is zero until a Map-Server has told it.
	PublicAddress netip.Addr `json:"public_address,omitzero"`
	RTR           netip.Addr `json:"rtr,omitzero"`
	// RTRChanges counts the moves from one RTR to another.
	RTRChanges uint64 `json:"rtr_changes"`
}

// NAT returns the state of NAT traversal.
func (r *Router) NAT(now time.Time) NATStatus {
	r.mu.Lock()
	defer r.mu.Unlock()
	status := NATStatus{
		Traversal:     r.site.Load().NATTraversal.String(),
		State:         NATStateRTR,
		PublicAddress: r.publicAddress(),
		RTR:           r.route.RTR,
		RTRChanges:    r.rtrWatch.changes,
	}
	switch {
	case r.route.isDirect():
		status.State = NATStateDirect
	case r.route.Blocked:
		status.State = NATStateNoRTR
	case r.rtrSilence(r.at(now)) >= rtrPatience:
		status.State = NATStateRTRSilent
	}
	return status
}
