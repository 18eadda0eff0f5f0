package xtr

import (
	"net/netip"
	"sync"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/lisp"
)

const (
	staleITRSlots = 4096
	// maxPlanned bounds the SMRs of a reload, and plannedPerTick paces them.
	maxPlanned     = 1 << 16
	plannedPerTick = 64
)

// staleITR is an ITR that uses an old version of one of our mappings, or sends us an EID that is not here.
type staleITR struct {
	sync.Mutex
	itr     netip.Addr
	eid     lisp.EID
	version lisp.Version
	told    instant
	tries   int
}

// staleITRTable forgets on a collision, which only gives an ITR more time.
type staleITRTable [staleITRSlots]staleITR

// lockStaleITR returns the slot of an ITR and one of our mappings, locked.
func (w *Worker) lockStaleITR(itr netip.Addr, eid lisp.EID, version lisp.Version) *staleITR {
	key := lisp.AddrEID(0, itr)
	l := &w.staleITRs[eid.Hash(key.Hash(w.seed))%staleITRSlots]
	l.Lock()
	if l.itr != itr || l.eid != eid || l.version != version {
		l.itr = itr
		l.eid = eid
		l.version = version
		l.told = 0
		l.tries = 0
	}
	return l
}

// solicitMisdirected tells an ITR, once a second, to ask again for a destination that is not here.
func (w *Worker) solicitMisdirected(itr netip.Addr, p *lisp.Payload) {
	l := w.lockStaleITR(itr, p.Destination, 0)
	defer l.Unlock()
	due := w.now-l.told >= retryInterval && w.announced()
	if due && w.solicit(solicitation{itr: itr, ours: p.Destination, theirs: p.Source}) {
		l.told = w.now
	}
}

// solicitStaleITR tells an ITR to ask for our mapping again. It returns false once the
// ITR has ignored so many SMRs that its packets are to be dropped (6834bis §5.1).
func (w *Worker) solicitStaleITR(itr netip.Addr, p *lisp.Payload, own *local) bool {
	l := w.lockStaleITR(itr, own.EID, own.Version)
	defer l.Unlock()
	wait := retryInterval
	if l.tries >= maxTries {
		wait = holdDown
	}
	due := w.now-l.told >= wait && w.announced()
	if due && w.solicit(solicitation{itr: itr, ours: p.Destination, theirs: p.Source}) {
		l.told = w.now
		l.tries++
	}
	return l.tries < maxTries || l.tries == maxTries && w.now-l.told < retryInterval
}

// announced reports whether an ITR that asked now would get the new mapping.
func (w *Worker) announced() bool { return w.now >= instant(w.announceFrom.Load()) }

// solicitation is an SMR: from one of our EIDs, to an ITR and one of its own.
type solicitation struct {
	itr          netip.Addr
	ours, theirs lisp.EID
}

func (w *Worker) solicit(s solicitation) bool {
	if !w.canReach(s.itr) || !w.solicits.Allow(solicitCost, w.wall) {
		return false
	}
	request := mapclient.Request{Nonce: w.nonces.Next(), EID: s.theirs, SourceEID: s.ours, Solicit: true}
	if w.site.route.RTR.IsValid() {
		// An ITR may still have the locator from before the NAT. No answer is needed, so the RTR can stand as ITR-RLOC.
		request.ITRRLOCs = []netip.Addr{w.site.route.RTR}
		w.sendControl(solicitMapRequest, request.AppendTo(w.out.Buffer(mapclient.MaxRequestSize)), w.controlPortOf(s.itr))
		return true
	}
	w.askRouter(solicitMapRequest, request, s.itr)
	// An SMR has no answer, so a router that only receives would not notice that its uplink loses them.
	w.uplinks.suspect()
	return true
}

// planSolicitations lists an SMR to each router that we send to, for each changed
// prefix of its instance (RFC 9301 §6.1).
func (r *Router) planSolicitations(changed []lisp.EID) {
	for _, ours := range changed {
		if len(r.toSolicit) >= maxPlanned {
			return
		}
		planned := map[*peer]bool{}
		r.cache.Tree().From(lisp.EID{}, func(item *eidtree.Item[*entry]) bool {
			for _, p := range item.Value.peers {
				if !planned[p] && item.EID.Instance() == ours.Instance() {
					planned[p] = true
					r.toSolicit = append(r.toSolicit, solicitation{itr: p.addr, ours: ours.First(), theirs: item.EID})
				}
			}
			return len(r.toSolicit) < maxPlanned
		})
	}
}

func (w *Worker) solicitPlanned() {
	for n := 0; n < plannedPerTick && len(w.toSolicit) > 0 && w.announced(); n++ {
		w.solicit(w.toSolicit[0])
		w.toSolicit = w.toSolicit[1:]
	}
}
