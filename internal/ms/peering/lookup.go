package peering

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/lisp"
)

const (
	retryInterval = 500 * time.Millisecond
	// patience is how long anything waits.
	patience = 3 * time.Second
	// holdDown is how long an address that got no answer is not asked for. It outlasts
	// patience, so that providers who pass a question round in a circle let it die.
	holdDown = 5 * time.Second
	// These are for each peer. Requests, which anyone may send, get half.
	maxLookups       = 4096
	lookupsPerSecond = 5000
)

// lookup is the search for one address.
type lookup struct {
	peer    *peer
	address lisp.EID
	// scope bounds what an answer may be about.
	scope   lisp.EID
	waiting []*job
	began   time.Duration
	failed  bool

	// The question that is out.
	mapclient.Exchange
	servers []netip.AddrPort
	walk    walk
}

func (p *Peer) isServer(a netip.Addr) bool {
	return slices.ContainsFunc(p.Servers, func(s netip.AddrPort) bool { return s.Addr() == a })
}

func (t *turn) take(j *job) {
	if j.kind == answerJob {
		t.hear(&j.datagram)
		t.done = append(t.done, j)
		return
	}
	if j.kind == noticeJob {
		t.note(&j.datagram, t.takeNotice(&j.datagram), nil)
		t.done = append(t.done, j)
		return
	}
	p, scope := t.owner(j.address)
	if p == nil {
		t.finish(j, nil, authz.PeerUnavailable)
		return
	}
	switch l := p.lookups[j.address]; {
	case l != nil && !l.failed:
		l.waiting = append(l.waiting, j)
	case p.cache.Lookup(j.address, t.now) != nil:
		t.finish(j, p, authz.Allowed)
	case l != nil:
		t.finish(j, p, authz.PeerUnavailable)
	case !p.mayStart(j.kind, t.now):
		t.finish(j, p, authz.PeerQueueFull)
	default:
		t.start(&lookup{peer: p, address: j.address, scope: scope, waiting: []*job{j}})
	}
}

func (t *turn) start(l *lookup) {
	l.began, l.peer.lookups[l.address] = t.now, l
	l.peer.stats.Lookups++
	t.begin(l)
}

func (p *peer) mayStart(kind jobKind, now time.Duration) bool {
	if now-p.second >= time.Second {
		p.second, p.started = now, 0
	}
	share := 1
	if kind == questionJob {
		share = 2
	}
	if len(p.lookups) >= maxLookups/share || p.started >= lookupsPerSecond/share {
		return false
	}
	p.started++
	return true
}

// finish hands a job back to a worker, to be answered from the peer's cache or refused.
func (t *turn) finish(j *job, p *peer, reason authz.Reason) {
	resolve := func(address lisp.EID, record *lisp.Record) authz.Reason {
		if reason == authz.Allowed && !p.answer(address, record, t.now, 1) {
			return authz.PeerUnavailable
		}
		return reason
	}
	if j.kind == packetJob {
		t.relay.Resume(&j.datagram, resolve, t.wall, t.out)
	} else {
		t.server.Answer(&j.question, resolve, t.wall, t.out)
	}
	t.done = append(t.done, j)
}

func (t *turn) begin(l *lookup) {
	if l.peer.DDT {
		t.beginWalk(l, true)
	} else {
		t.turnTo(l, l.peer.Servers)
	}
}

// turnTo asks another set of servers, under a new nonce.
func (t *turn) turnTo(l *lookup, servers []netip.AddrPort) {
	t.forgetNonce(l)
	l.servers = servers
	l.Exchange = mapclient.Exchange{Nonce: t.nonces.Next() | 1<<63, Turn: mapclient.TurnOf(l.peer.preferred, servers)}
	t.byNonce[l.Nonce] = l
	t.queue.awaited[uint16(l.Nonce)].Add(1)
	t.ask(l)
}

func (t *turn) forgetNonce(l *lookup) {
	if l.Nonce != 0 {
		delete(t.byNonce, l.Nonce)
		t.queue.awaited[uint16(l.Nonce)].Add(-1)
		l.Nonce = 0
	}
}

// ask sends the question to the next server that can be reached.
func (t *turn) ask(l *lookup) {
	for range l.servers {
		to := l.Try(l.servers, t.now)
		if from, ok := t.cfg.Source(to, l.peer.Source); ok {
			request := mapclient.Request{Nonce: l.Nonce, EID: l.query(), ITRRLOCs: []netip.Addr{from.Addr()}, DDT: l.peer.DDT}
			t.out.Add(lisp.Datagram{Payload: request.AppendECM(nil, from), Local: from, Remote: to})
			l.peer.stats.Requests++
			return
		}
	}
	t.end(l, authz.PeerUnavailable)
}

// query leaves out the NUL that closes a name.
func (l *lookup) query() lisp.EID {
	if l.address.Family() == lisp.Name {
		return l.address.Truncate(l.address.Bits() - 8)
	}
	return l.address
}

func (l *lookup) asked() netip.AddrPort { return l.Turn.Server(l.servers) }

// end passes on all that waited, in order.
func (t *turn) end(l *lookup, reason authz.Reason) {
	t.forgetNonce(l)
	p := l.peer
	if l.failed = reason != authz.Allowed; l.failed {
		l.began = t.now
		p.stats.Failures++
		p.stats.LastFailure = t.wall
	} else {
		delete(p.lookups, l.address)
		p.stats.LastAnswer, p.stats.LastTook = t.wall, t.now-l.began
	}
	for _, j := range l.waiting {
		t.finish(j, p, reason)
	}
	l.waiting, l.servers = nil, nil
}

func (t *turn) tick() {
	t.subscribe()
	for _, l := range t.byNonce {
		if t.now-l.began >= patience {
			t.distrust(l)
			t.end(l, authz.PeerUnavailable)
		} else if t.now-l.Sent >= retryInterval {
			t.ask(l)
		}
	}
	for _, p := range t.peers {
		for address, l := range p.lookups {
			if l.failed && t.now-l.began >= holdDown {
				delete(p.lookups, address)
			}
		}
		p.cache.Sweep(t.now)
		p.referrals.Sweep(t.now)
	}
}

// hear takes an answer. It may come from any address, since an ETR may give it.
func (t *turn) hear(d *lisp.Datagram) {
	l := t.byNonce[binary.BigEndian.Uint64(d.Payload[4:])]
	reason := authz.UnexpectedMessage
	switch {
	case l == nil && isAcknowledgement(d.Payload):
		return
	case l == nil:
	case lisp.TypeOf(d.Payload) == lisp.TypeMapReply:
		reason = t.takeReply(l, d)
	case l.peer.DDT:
		reason = t.takeReferral(l, d)
	}
	t.note(d, reason, l)
}

// note counts a message that was not believed. l may be nil.
func (t *turn) note(d *lisp.Datagram, reason authz.Reason, l *lookup) {
	if reason != authz.Allowed {
		t.drops[reason]++
		refusal := authz.Refusal{Time: t.wall, Source: d.Remote.Addr(), Reason: reason}
		if l != nil {
			refusal.EID = l.address
		}
		t.cfg.Authority.Note(&refusal, nil)
	}
}

func (t *turn) takeReply(l *lookup, d *lisp.Datagram) authz.Reason {
	var reply lisp.MapReply
	if err := reply.Decode(d.Payload); err != nil {
		return authz.ReasonOf(err)
	}
	if !l.peer.learn(l.address, l.scope, reply.Records, d.Remote.Addr(), t.now) {
		return authz.PeerOverclaim
	}
	if l.peer.isServer(l.asked().Addr()) {
		l.peer.preferred = l.asked()
	}
	t.end(l, authz.Allowed)
	return authz.Allowed
}
