package server

import (
	"crypto/rand"
	"encoding/binary"
	"net/netip"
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

// maxUnacked is how many Map-Notifies are repeated. Beyond it the oldest is given up.
const maxUnacked = 4096

// move is a prefix that has left an ETR.
type move struct {
	site     *authz.ActiveSite
	etr      mapdb.ETR
	eid      lisp.EID
	encoding lisp.Encoding
}

// moveNotify is an unsolicited Map-Notify that has not been acknowledged.
type moveNotify struct {
	datagram lisp.Datagram
	nonce    uint64
	secret   authz.Secret
	eid      lisp.EID
	revision uint64
	sent     time.Time
	resends  int // only Tick uses it
}

// moves finds a moveNotify by the low bits of its nonce, so that workers need no lock.
type moves struct {
	unacked [maxUnacked]atomic.Pointer[moveNotify]
	next    uint64
}

// announce tells an ETR where its prefix is now.
func (w *Worker) announce(m move) {
	if w.server.guard.Run(w.now, w.out, func() { w.notifyMove(m) }) != nil {
		w.refuse(&lisp.Datagram{Remote: netip.AddrPortFrom(m.etr.Addr, 0)}, authz.InternalError, m.site, m.eid)
	}
}

func (w *Worker) notifyMove(m move) {
	credential, known := m.site.Credential(m.etr.KeyPrint)
	mapping := w.snapshot.Get(m.eid)
	to := netip.AddrPortFrom(m.etr.Addr, w.server.cfg.ETRPort)
	if !known || !mapping.IsValid() || !w.canSend(to, true) {
		return
	}
	moves := &w.server.moves
	var random [8]byte
	rand.Read(random[:])
	moves.next++
	place := moves.next % maxUnacked
	record := mapping.Record()
	record.Encoding = m.encoding
	notify := lisp.MapNotify{SignedBody: lisp.SignedBody{
		Nonce: binary.BigEndian.Uint64(random[:])&^(maxUnacked-1) | place,
		Auth:  m.etr.Auth, Records: []lisp.Record{record}, HasIdentity: m.etr.HasIdentity, Identity: m.etr.Identity,
	}}
	message := notify.AppendTo(nil)
	w.signer.Sign(message, &notify.SignedBody, credential.Secret)
	n := &moveNotify{
		datagram: lisp.Datagram{Payload: message, Local: netip.AddrPortFrom(m.etr.Via, 0), Remote: to},
		nonce:    notify.Nonce, secret: credential.Secret, eid: m.eid, revision: mapping.Revision(), sent: w.now,
	}
	moves.unacked[place].Store(n)
	w.out.Add(n.datagram)
	w.notifies.Add(1)
}

// Announce appends the Map-Notify for a registration that another node's has
// displaced. It must not run at the same time as Commit or Tick.
func (s *Server) Announce(eid lisp.EID, displaced *mapdb.Registration, now time.Time, out *lisp.Batch) {
	w := s.committer
	w.begin(now, out)
	defer w.end()
	site := w.policy.Site(displaced.Site)
	if site != nil {
		w.announce(move{site: site, etr: displaced.ETR, eid: eid})
	}
}

// Tick appends the Map-Notifies that are due again. Call it a few times a second.
func (s *Server) Tick(now time.Time, out *lisp.Batch) {
	snapshot := s.cfg.DB.Snapshot()
	for i := range s.moves.unacked {
		n := s.moves.unacked[i].Load()
		if n == nil || now.Sub(n.sent) < resendAfter[n.resends] {
			continue
		}
		// An outdated Map-Notify could tell an ETR to give up a prefix that has come back to it.
		mapping := snapshot.Get(n.eid)
		current := mapping.IsValid() && (mapping.Revision() == n.revision || mapping.Source() != n.datagram.Remote.Addr())
		if current {
			out.Add(n.datagram)
			s.committer.notifies.Add(1)
		}
		n.resends++
		if !current || n.resends == len(resendAfter) {
			s.moves.unacked[i].Store(nil)
		}
	}
}

func (w *Worker) takeAck(d *lisp.Datagram) {
	if err := w.notify.Decode(d.Payload); err != nil {
		w.refuse(d, authz.ReasonOf(err), nil, lisp.EID{})
		return
	}
	place := &w.server.moves.unacked[w.notify.Nonce%maxUnacked]
	n := place.Load()
	switch {
	case n == nil || n.nonce != w.notify.Nonce:
		// Some routers acknowledge every Map-Notify, so this is counted but not listed as a refusal.
		if !w.passAck(d) {
			w.drops.Add(authz.UnexpectedMessage)
		}
	case !w.signer.Verify(d.Payload, &w.notify.SignedBody, n.secret):
		w.refuse(d, authz.WrongKey, nil, n.eid)
	default:
		place.CompareAndSwap(n, nil)
	}
}
