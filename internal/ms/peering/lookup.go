package peering

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/lisp"
)

const (
	retryInterval = 500 * time.Millisecond
	// lookupTimeout is how long a lookup may take, and so how long a packet or request may wait.
	lookupTimeout = 3 * time.Second
	// holdDown is how long an address is not asked for again after a failed lookup. It is longer
	// than lookupTimeout, so that a request that providers pass round in a loop dies out.
	holdDown = 5 * time.Second
	// These limits are for each peer. Lookups for Map-Requests, which anyone may send, get half.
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
	// holdsPackets means that there are packets among the waiting jobs, which no other may overtake.
	holdsPackets bool
	cause        cause
	// renews is the entry that a renewal is to replace, and nil for other lookups.
	renews *mapping
	// solicited sets the s bit, so that a peer that has a cache of its own renews that too.
	solicited bool
	// since is when the lookup began or, if it has failed, when its hold-down began.
	since  time.Duration
	failed bool

	// The Map-Request that awaits an answer, and the servers that it goes to in turn.
	mapclient.Exchange
	servers []netip.AddrPort
	walk    walk
}

func (p *Peer) isServer(a netip.Addr) bool {
	return slices.ContainsFunc(p.Servers, func(s netip.AddrPort) bool { return s.Addr() == a })
}

// take handles one job from the queue.
func (t *timeStep) take(j *job) {
	switch j.kind {
	case answerJob:
		t.takeAnswer(&j.datagram)
		t.done = append(t.done, j)
	case subscriptionJob:
		reason := t.takeSubscriptionMessage(&j.datagram)
		t.countDrop(&j.datagram, reason, nil)
		t.done = append(t.done, j)
	case packetJob, questionJob:
		t.resolve(j)
	case renewalJob:
		t.renewAged(j.address)
		t.done = append(t.done, j)
	}
}

// resolve finishes a packet or request at once, or leaves it waiting on a lookup.
func (t *timeStep) resolve(j *job) {
	p, scope := t.owner(j.address)
	if p == nil {
		t.finish(j, nil, authz.PeerUnavailable)
		return
	}
	l := p.lookups[j.address]
	heldDown := l != nil && l.failed
	if heldDown {
		l = nil
	}
	m := p.cache.Lookup(j.address, t.now)
	isPacket := j.kind == packetJob
	switch {
	case m != nil && j.question.Solicited:
		t.resolveDoubt(j, p, m, l)
	case l != nil && (m == nil || l.holdsPackets):
		l.waiting = append(l.waiting, j)
		l.holdsPackets = l.holdsPackets || isPacket
	case m != nil:
		t.finish(j, p, authz.Allowed)
	case heldDown:
		t.finish(j, p, authz.PeerUnavailable)
	case !p.allowLookup(j.kind, t.now):
		t.finish(j, p, authz.PeerQueueFull)
	default:
		t.start(&lookup{
			peer:         p,
			address:      j.address,
			scope:        scope,
			waiting:      []*job{j},
			holdsPackets: isPacket,
			solicited:    j.question.Solicited,
		})
	}
}

func (t *timeStep) start(l *lookup) {
	l.since = t.now
	l.peer.lookups[l.address] = l
	l.peer.running[l.cause]++
	l.peer.stats.Lookups++
	if l.peer.DDT {
		t.beginWalk(l, true)
	} else {
		t.askServers(l, l.peer.Servers)
	}
}

// allowLookup reports whether the peer's limits allow another lookup after a miss, and counts it if so.
func (p *peer) allowLookup(kind jobKind, now time.Duration) bool {
	divisor := 1
	if kind == questionJob {
		divisor = 2
	}
	misses := len(p.lookups) - p.running[doubted] - p.running[aged]
	return misses < maxLookups/divisor && p.started[missed].allow(lookupsPerSecond/divisor, now)
}

// perSecond counts events in the second from start.
type perSecond struct {
	start time.Duration
	count int
}

// allow counts an event, unless the second has had its limit.
func (s *perSecond) allow(limit int, now time.Duration) bool {
	if now-s.start >= time.Second {
		*s = perSecond{start: now}
	}
	if s.count >= limit {
		return false
	}
	s.count++
	return true
}

// finish hands a job back to a worker, to be answered from the peer's cache or refused.
func (t *timeStep) finish(j *job, p *peer, reason authz.Reason) {
	const grace = time.Nanosecond // so that a record with TTL 0 serves those that waited for it
	resolve := func(address lisp.EID, record *lisp.Record) authz.Reason {
		if reason == authz.Allowed && p.answer(address, record, t.now, grace) == nil {
			return authz.PeerUnavailable
		}
		if j.unrenewed {
			record.TTL = min(record.TTL, doubtfulTTL)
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

// askServers sends the request to a new list of servers, under a new nonce.
func (t *timeStep) askServers(l *lookup, servers []netip.AddrPort) {
	t.forgetNonce(l)
	l.servers = servers
	l.Exchange = mapclient.Exchange{
		Nonce: t.nonces.Next() | 1<<63,
		Turn:  mapclient.TurnOf(l.peer.preferred, servers),
	}
	t.byNonce[l.Nonce] = l
	t.queue.awaited[uint16(l.Nonce)].Add(1)
	t.ask(l)
}

func (t *timeStep) forgetNonce(l *lookup) {
	if l.Nonce != 0 {
		delete(t.byNonce, l.Nonce)
		t.queue.awaited[uint16(l.Nonce)].Add(-1)
		l.Nonce = 0
	}
}

// ask sends the question to the next server that can be reached.
func (t *timeStep) ask(l *lookup) {
	for range l.servers {
		to := l.Try(l.servers, t.now)
		from, ok := t.cfg.Source(to, l.peer.Source)
		if !ok {
			continue
		}
		request := mapclient.Request{
			Nonce:     l.Nonce,
			EID:       l.query(),
			ITRRLOCs:  []netip.Addr{from.Addr()},
			DDT:       l.peer.DDT,
			Solicited: l.solicited,
		}
		t.out.Add(lisp.Datagram{Payload: request.AppendECM(nil, from), Local: from, Remote: to})
		l.peer.stats.Requests++
		return
	}
	t.end(l, authz.PeerUnavailable)
}

// query returns the EID to ask for. The address of a name ends in a NUL, which a request leaves out.
func (l *lookup) query() lisp.EID {
	if l.address.Family() == lisp.Name {
		return l.address.Truncate(l.address.Bits() - 8)
	}
	return l.address
}

// asked returns the server that the last try went to.
func (l *lookup) asked() netip.AddrPort { return l.Turn.Server(l.servers) }

// end finishes the jobs that waited on a lookup, in order. A failed lookup stays in the
// peer's table for the hold-down, unless it is a renewal, whose entry limits the next try.
func (t *timeStep) end(l *lookup, reason authz.Reason) {
	t.forgetNonce(l)
	p := l.peer
	l.failed = reason != authz.Allowed
	p.running[l.cause]--
	if l.renews != nil {
		t.endRenewal(l)
	}
	if l.renews != nil || !l.failed {
		delete(p.lookups, l.address)
	}
	if l.failed {
		t.stopWaiting(l)
		l.since = t.now
		p.stats.Failures++
		p.stats.LastFailure = t.wall
	} else {
		p.stats.LastAnswer = t.wall
		p.stats.LastTook = t.now - l.since
	}
	for _, j := range l.waiting {
		t.finish(j, p, reason)
	}
	l.waiting = nil
	l.servers = nil
}

// tick renews subscriptions, retries or times out lookups, and removes what has expired.
func (t *timeStep) tick() {
	t.subscribe()
	for _, l := range t.byNonce {
		if t.now-l.since >= renewalWait {
			t.stopWaiting(l)
		}
		if t.now-l.since >= lookupTimeout {
			t.evictReferral(l)
			t.end(l, authz.PeerUnavailable)
		} else if t.now-l.Sent >= retryInterval {
			t.ask(l)
		}
	}
	for _, p := range t.peers {
		for address, l := range p.lookups {
			if l.failed && t.now-l.since >= holdDown {
				delete(p.lookups, address)
			}
		}
		t.renewDoubts(p)
		p.cache.Sweep(t.now)
		p.referrals.Sweep(t.now)
	}
}

// takeAnswer handles a Map-Reply or a Map-Referral. It goes by the nonce and not by the
// source address, since an ETR may send the Map-Reply.
func (t *timeStep) takeAnswer(d *lisp.Datagram) {
	l := t.byNonce[nonceOf(d.Payload)]
	reason := authz.UnexpectedMessage
	switch {
	case l == nil && isMapServerAck(d.Payload):
		return
	case l == nil:
	case lisp.TypeOf(d.Payload) == lisp.TypeMapReply:
		reason = t.takeReply(l, d)
	case l.peer.DDT:
		reason = t.takeReferral(l, d)
	}
	t.countDrop(d, reason, l)
}

// countDrop counts and records a refused message. It does nothing for authz.Allowed. l may be nil.
func (t *timeStep) countDrop(d *lisp.Datagram, reason authz.Reason, l *lookup) {
	if reason != authz.Allowed {
		t.drops[reason]++
		refusal := authz.Refusal{Time: t.wall, Source: d.Remote.Addr(), Reason: reason}
		if l != nil {
			refusal.EID = l.address
		}
		t.cfg.Authority.Note(&refusal, nil)
	}
}

func (t *timeStep) takeReply(l *lookup, d *lisp.Datagram) authz.Reason {
	var reply lisp.MapReply
	if err := reply.Decode(d.Payload); err != nil {
		return authz.ReasonOf(err)
	}
	if !l.learn(reply.Records, d.Remote.Addr(), t.now) {
		return authz.PeerOverclaim
	}
	if l.peer.isServer(l.asked().Addr()) {
		l.peer.preferred = l.asked()
	}
	t.end(l, authz.Allowed)
	return authz.Allowed
}
