package xtr

import (
	"cmp"
	"crypto/sha1"
	"crypto/sha256"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/eidtree"
	"github.com/lispms/lispms/internal/mapclient/subscribe"
	"github.com/lispms/lispms/lisp"
)

// The times of RFC 9301 §5.7 and §8.2.
const (
	registerInterval = time.Minute
	registrationLife = 3 * time.Minute
)

const (
	registersPerTick = 64
	// registerOverhead is what a Map-Register has beyond a Map-Reply: the MAC and the xTR-ID.
	registerOverhead = 4 + sha256.Size + 24
	// warnAfter is the number of unanswered rounds that are worth a log line.
	warnAfter = 3
	// A server that answers nothing gets the whole database in the first roundsInFull rounds of each minute.
	// After that it gets one message in each silentInterval, so that its return is noticed soon.
	roundsInFull   = 2
	silentInterval = 2 * time.Second
	// reorderWindow is how long a message is taken to be under way at most.
	reorderWindow = 2 * time.Second
)

// registrar keeps the database registered. It needs the router's mutex.
type registrar struct {
	identity lisp.Identity
	sessions []*session
	// firstNonce and nonce are those of the first and the latest Map-Register.
	firstNonce, nonce uint64
}

// session is the registration with one Map-Server.
type session struct {
	MapServer
	// unacknowledged holds the records that the server has not acknowledged. A round sends each of
	// them once, and queue lists those that the present round has yet to send.
	unacknowledged map[lisp.EID]lisp.Record
	queue          []lisp.EID
	// firstNonce is that of the first message with the present records.
	firstNonce           uint64
	rounds               int
	nextRetry, nextRenew instant
	acknowledged         map[lisp.EID]instant
	lastAck              time.Time
	// answered means that the server has acknowledged something since the latest renewal.
	// Until then silentRounds counts the rounds.
	answered     bool
	silentRounds int
	// leaving sessions only withdraw.
	leaving bool
	// repeats holds the records that are to be sent once more, although they are acknowledged.
	repeats  map[lisp.EID]repeat
	lastSent instant

	inquiry inquiry
	// rtr, if set, is where the Map-Registers go. A session on standby sends none.
	rtr     netip.Addr
	standby bool
	// unansweredSince is when the first Map-Register went to the RTR since its last answer, or zero.
	unansweredSince instant
}

type repeat struct {
	record lisp.Record
	due    instant
}

func newSession(lastSent instant) *session {
	return &session{
		unacknowledged: map[lisp.EID]lisp.Record{},
		acknowledged:   map[lisp.EID]instant{},
		repeats:        map[lisp.EID]repeat{},
		lastSent:       lastSent,
	}
}

// repeatLater has a record sent again when older messages about it can no longer arrive.
// Neither side can tell that a Map-Register or a Map-Notify was overtaken, and so the older would prevail.
func (s *session) repeatLater(record lisp.Record, now instant) {
	if record.TTL == 0 || record.Locators.Len() > 0 {
		s.repeats[record.EID] = repeat{record, now + reorderWindow}
	}
}

// repeatChange repeats a new configuration and its withdrawals, if an older Map-Register may be under way.
func (s *session) repeatChange(site *site, now instant) {
	maps.DeleteFunc(s.repeats, func(eid lisp.EID, r repeat) bool {
		return r.record.TTL != 0 || site.database.Get(eid) != nil
	})
	if now-s.lastSent >= reorderWindow {
		return
	}
	for _, record := range s.unacknowledged {
		if record.TTL == 0 {
			s.repeatLater(record, now)
		}
	}
	site.database.From(lisp.EID{}, func(item *eidtree.Item[local]) bool {
		s.repeatLater(item.Value.Record, now)
		return true
	})
}

func (s *session) queueRepeats(now instant) {
	for eid, r := range s.repeats {
		if now < r.due {
			continue
		}
		delete(s.repeats, eid)
		_, waiting := s.unacknowledged[eid]
		if !waiting {
			s.unacknowledged[eid] = r.record
			s.nextRetry = 0
		}
	}
}

// identityOf derives the xTR-ID from the addresses, so that it survives a restart.
func identityOf(rlocs []netip.Addr, hostID string) lisp.Identity {
	var all []byte
	for _, rloc := range slices.SortedFunc(slices.Values(rlocs), netip.Addr.Compare) {
		all = append(rloc.AppendTo(all), ' ')
	}
	return subscribe.IdentityOf(append(all, hostID...))
}

// staying returns the sessions that are not leaving.
func (g *registrar) staying() []*session {
	return slices.DeleteFunc(slices.Clone(g.sessions), func(s *session) bool { return s.leaving })
}

// follow registers a new configuration with every Map-Server, and withdraws what only the old one had.
func (g *registrar) follow(s, old *site, now instant) {
	// The xTR-ID stays when the addresses change: a Map-Server then knows the router at its new ones.
	if g.identity == (lisp.Identity{}) && len(s.RLOCs) > 0 {
		g.identity = identityOf(s.RLOCs, s.HostID)
	}
	before := g.sessions
	g.sessions = nil
	for _, server := range s.MapServers {
		// The process before this one may have sent its withdrawal a moment ago.
		session := newSession(now)
		for i, known := range before {
			if known.Addr == server.Addr {
				session = known
				before = slices.Delete(before, i, i+1)
				break
			}
		}
		session.MapServer = server
		session.leaving = false
		session.nextRenew = now
		session.withdraw(old, s)
		session.repeatChange(s, now)
		if s.underlayDiffers(old) {
			clear(session.acknowledged)
		}
		if s.NATTraversal == NATOff {
			session.inquiry = inquiry{}
		}
		session.takeRoute(s.route, now)
		g.sessions = append(g.sessions, session)
	}
	// An address that has left a name is left to expiry. It may lead to the same
	// database as the name's others, where a withdrawal would undo their registration.
	before = slices.DeleteFunc(before, func(gone *session) bool {
		sameName := func(kept MapServer) bool { return kept.Name == gone.Name }
		return gone.Name != "" && slices.ContainsFunc(s.MapServers, sameName)
	})
	for _, session := range before {
		session.leave(old, now)
	}
	g.sessions = append(g.sessions, before...)
}

// withdraw queues a record with a TTL of 0 for each prefix of old that kept does not have.
func (s *session) withdraw(old, kept *site) {
	s.firstNonce = math.MaxUint64
	s.rounds = 0
	s.nextRetry = 0
	s.queue = nil
	s.silentRounds = 0
	old.database.From(lisp.EID{}, func(item *eidtree.Item[local]) bool {
		if kept.database.Get(item.EID) == nil {
			record := item.Value.Record
			record.TTL = 0
			s.unacknowledged[item.EID] = record
			delete(s.acknowledged, item.EID)
		}
		return true
	})
}

func (s *session) leave(old *site, now instant) {
	if s.leaving {
		return
	}
	s.leaving = true
	s.nextRenew = now + registerInterval
	clear(s.repeats)
	if !s.standby {
		s.withdraw(old, &site{})
	}
}

// Withdraw takes back the registrations and subscriptions. Go on calling Tick until
// Registered and Unsubscribed.
func (r *Router) Withdraw(now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range r.registrar.sessions {
		s.leave(r.site.Load(), r.at(now))
	}
	r.subscriber.active = false
	r.subscriber.Recheck()
}

// Registered reports whether every Map-Server has acknowledged the database, or its withdrawal.
// Behind a NAT, only those count that are reached through the RTR.
func (r *Router) Registered() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	prefixes := r.site.Load().database.Len()
	return !slices.ContainsFunc(r.registrar.sessions, func(s *session) bool {
		switch {
		case s.leaving:
			return len(s.unacknowledged) > 0
		case s.standby:
			return r.route.Blocked
		}
		return len(s.acknowledged) < prefixes
	})
}

func (w *Worker) register() {
	g := &w.registrar
	ended := func(s *session) bool { return s.leaving && (len(s.unacknowledged) == 0 || w.now >= s.nextRenew) }
	g.sessions = slices.DeleteFunc(g.sessions, ended)
	for _, s := range g.sessions {
		if s.standby {
			continue
		}
		if w.now >= s.nextRenew {
			w.renew(s)
		}
		s.queueRepeats(w.now)
		if len(s.queue) == 0 && len(s.unacknowledged) > 0 && w.now >= s.nextRetry {
			w.beginRound(s)
		}
		for n := 0; n < registersPerTick && len(s.queue) > 0; n++ {
			w.sendRegister(s)
			s.nextRetry = w.now + s.backoff()
			if s.silentRounds > roundsInFull {
				s.queue = nil
			}
		}
	}
}

func (w *Worker) beginRound(s *session) {
	s.queue = slices.SortedFunc(maps.Keys(s.unacknowledged), lisp.EID.Compare)
	s.rounds++
	if !s.answered {
		s.silentRounds++
	}
	if s.silentRounds > 1 {
		w.uplinks.suspect()
	}
	if s.rounds == warnAfter+1 {
		w.opts.Log.Warn("the Map-Server does not acknowledge: "+
			"check the address, the key and that the site may register the prefix",
			"map_server", s.Addr, "eid", s.queue[0], "prefixes", len(s.queue))
	}
}

// backoff is the time until the next round. It grows to a minute (RFC 9301 §5.7)
// only for a server that is there, and refuses some prefixes.
func (s *session) backoff() time.Duration {
	if s.rtr.IsValid() && !s.answered && s.silentRounds <= roundsInFull {
		return retryInterval // three tries fit in rtrPatience
	}
	longest := registerInterval
	if !s.answered {
		longest = silentInterval
	}
	return min(retryInterval<<min(s.rounds-1, 6), longest)
}

func (w *Worker) renew(s *session) {
	if s.rounds > 0 && s.answered {
		// A withdrawal that the server has refused for a minute is left to expiry.
		// One that it has not heard is not: a server that starts again gives all registrations a new life.
		maps.DeleteFunc(s.unacknowledged, func(_ lisp.EID, r lisp.Record) bool { return r.TTL == 0 })
	}
	maps.DeleteFunc(s.acknowledged, func(_ lisp.EID, at instant) bool { return w.now-at >= registrationLife })
	w.site.database.From(lisp.EID{}, func(item *eidtree.Item[local]) bool {
		// A mapping has no locators while the interface that it names has no address.
		if item.Value.Locators.Len() > 0 {
			s.unacknowledged[item.EID] = item.Value.Record
		}
		return true
	})
	s.answered = false
	s.silentRounds = 0
	s.nextRenew = w.now + registerInterval
	s.nextRetry = 0
	if s.rtr.IsValid() {
		s.nextRenew = w.now + w.site.keepAlive()
		// An answer to an earlier message says nothing of the NAT binding as it is now.
		s.firstNonce = math.MaxUint64
	}
}

// nextNonce gives every message, a repeated one too, a higher nonce. It is taken
// from the wall clock, so that it also rises across restarts.
func (w *Worker) nextNonce() uint64 {
	g := &w.registrar
	g.nonce = max(g.nonce+1, uint64(w.wall.UnixNano()))
	g.firstNonce = cmp.Or(g.firstNonce, g.nonce)
	return g.nonce
}

func (s *session) auth() lisp.Auth {
	auth := lisp.Auth{KeyID: s.KeyID, Algorithm: s.Algorithm, Length: sha256.Size}
	if s.Algorithm == lisp.HMACSHA1 {
		auth.Length = sha1.Size
	}
	return auth
}

// sendRegister sends the head of the queue.
func (w *Worker) sendRegister(s *session) {
	m := lisp.MapRegister{ProxyReply: s.ProxyReply, Merge: s.Merge, WantNotify: true}
	room := lisp.ReplyRoom(s.Addr.Addr()) - registerOverhead
	if s.rtr.IsValid() {
		m.ProxyReply = true // no Map-Request gets through the NAT
		m.ForRTR = true
		room -= rtrOverhead
	}
	for len(s.queue) > 0 {
		record, waiting := s.unacknowledged[s.queue[0]]
		if waiting {
			room -= record.Size()
			if room < 0 && len(m.Records) > 0 {
				break
			}
			m.Records = append(m.Records, record)
		}
		s.queue = s.queue[1:]
	}
	if len(m.Records) == 0 {
		return
	}
	m.Nonce = w.nextNonce()
	s.firstNonce = min(s.firstNonce, m.Nonce)
	m.HasIdentity = true
	m.Identity = w.registrar.identity
	m.Auth = s.auth()
	message := m.AppendTo(nil)
	w.signer.Sign(message, &m.SignedBody, s.Secret)
	if s.rtr.IsValid() {
		w.registerViaRTR(s, message)
	} else {
		w.sendControl(mapRegister, message, s.Addr)
	}
	s.lastSent = w.now
}
