// Package subscribe is the subscriber's side of Publish/Subscribe (RFC 9437).
// It has no sockets or clock, and a Client is for one goroutine at a time.
//
// A Client holds one subscription for each prefix. Tick sends the requests, and
// TakeNotify and TakeReply turn the server's messages into Events:
//
//	Want --> requested --Map-Notify--> confirmed --RenewInterval--> requested again
//	             +-------Map-Reply---> refused ----RenewInterval--> requested again
//
//	any state --Config.Keep says no--> leaving --answered, or given up--> removed
//
// The retries are not those of a mapclient.Exchange, which keeps its nonce: here each
// try needs a higher one, and all subscriptions move to another server together.
package subscribe

import (
	"bytes"
	"crypto/sha256"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/lisp"
)

const (
	// Limit is the most prefixes that a Client subscribes to.
	Limit = 10_000
	// RenewInterval is also the wait after a refusal, and the longest between tries.
	RenewInterval = 2 * time.Minute

	// triesBeforeFailover is how many requests go unanswered before the next server is tried.
	triesBeforeFailover = 2
	unsubscribeTries    = 3
	// One Tick sends at most so many messages. Unsubscribing is quicker, since a process
	// that is stopping does not wait long.
	requestsPerTick     = 64
	unsubscribesPerTick = 512
	// A Map-Notify does not name its subscription, so its nonce has to. A request's nonce is
	// a "series" number followed by countBits zeros. The server adds one for each publication,
	// which leaves the series as it is.
	countBits = 20
)

// Key is the PubSubKey of RFC 9437 §7.1, for HMAC-SHA-256.
type Key struct {
	ID     uint8
	Secret authz.Secret
}

// IdentityOf derives an xTR-ID that survives a restart.
func IdentityOf(name []byte) lisp.Identity {
	sum := sha256.Sum256(name)
	return lisp.Identity{XTRID: lisp.XTRID(sum[:])}
}

// Config connects a Client to its owner.
type Config struct {
	// Source returns where a server's messages reach us and who we are to it, or
	// false if nothing can be sent there.
	Source func(server netip.AddrPort) (netip.AddrPort, lisp.Identity, bool)
	// Keep reports whether a prefix is still of use. Call Recheck when its answer may have changed.
	Keep func(lisp.EID) bool
}

// Client keeps subscriptions up at one of a list of servers.
type Client struct {
	cfg     Config
	key     Key
	servers []netip.AddrPort
	server  netip.AddrPort
	// lastHeard is when the server last answered, or when it was chosen.
	lastHeard time.Time
	// nextWork is the earliest time at which Tick has something to do.
	nextWork time.Time

	byPrefix map[lisp.EID]*subscription
	bySeries map[uint64]*subscription
	// lastSeries is the highest series that a request has had.
	lastSeries uint64
	signer     lisp.Signer
}

type subscription struct {
	eid lisp.EID
	// scope is eid, or the widest prefix that it was answered with. The server publishes all changes within it.
	scope lisp.EID
	// requestNonce is that of the request that awaits its Map-Notify, or zero.
	requestNonce uint64
	// notifyNonce is that of the last Map-Notify that was accepted, or zero.
	notifyNonce uint64
	// server is where the last request went.
	server netip.AddrPort
	// due is when to send the next request. The zero time means at once.
	due time.Time
	// sent and previousSent are the times of the last two requests.
	sent, previousSent time.Time
	// tries counts the requests since the last answer.
	tries int
	// confirmed means that the server is known to hold the subscription.
	confirmed bool
	// leaving means that we are unsubscribing.
	leaving bool
}

// New returns a Client without servers.
func New(cfg Config) *Client {
	return &Client{cfg: cfg, byPrefix: map[lisp.EID]*subscription{}, bySeries: map[uint64]*subscription{}}
}

// Configure sets the key and the servers. If the key is new, or the server in use
// is gone, everything is subscribed to again.
func (c *Client) Configure(key Key, servers []netip.AddrPort, now time.Time) {
	rekeyed := key.ID != c.key.ID || !bytes.Equal(key.Secret, c.key.Secret)
	c.key = key
	c.servers = servers
	if len(servers) > 0 && !slices.Contains(servers, c.server) {
		c.switchServer(servers[0], now)
	} else if rekeyed {
		c.switchServer(c.server, now)
	}
	c.Recheck()
}

// switchServer makes every subscription due at that server.
func (c *Client) switchServer(server netip.AddrPort, now time.Time) {
	c.server = server
	c.lastHeard = now
	for _, s := range c.byPrefix {
		if !s.leaving {
			c.makeDue(s)
		}
	}
}

// makeDue has the next Tick send the subscription's request.
func (c *Client) makeDue(s *subscription) {
	s.due = time.Time{}
	c.Recheck()
}

// Want subscribes to a prefix at the next Tick, unless a subscription covers it or the Limit is reached.
func (c *Client) Want(eid lisp.EID) {
	for bits := eid.Bits(); bits >= 0; bits-- {
		s := c.byPrefix[eid.Truncate(bits)]
		if s != nil && !s.leaving {
			return
		}
	}
	s := c.byPrefix[eid]
	if s != nil {
		s.leaving = false
		s.tries = 0
		c.makeDue(s)
	} else if len(c.byPrefix) < Limit {
		c.byPrefix[eid] = &subscription{eid: eid, scope: eid}
		c.Recheck()
	}
}

// Recheck makes the next Tick look at every subscription.
func (c *Client) Recheck() { c.nextWork = time.Time{} }

// Renew subscribes again at the next Tick, which brings the prefix's whole state.
func (c *Client) Renew(eid lisp.EID) {
	s := c.byPrefix[eid]
	if s != nil && s.tries == 0 {
		c.makeDue(s)
	}
}

// CheckServer renews one subscription, to find out whether the server is alive.
func (c *Client) CheckServer() {
	for _, s := range c.byPrefix {
		if s.confirmed && s.tries == 0 {
			c.makeDue(s)
			return
		}
	}
}

// Len counts all subscriptions, also those that are refused, unanswered or being left.
func (c *Client) Len() int { return len(c.byPrefix) }

// Confirmed counts the subscriptions that the server is known to hold.
func (c *Client) Confirmed() (n int) {
	for _, s := range c.byPrefix {
		if s.confirmed {
			n++
		}
	}
	return n
}

// Tick adds the requests that are due, and returns the prefixes that it has begun to unsubscribe from.
func (c *Client) Tick(now time.Time, out *lisp.Batch) (left []lisp.EID) {
	if now.Before(c.nextWork) {
		return nil
	}
	c.failOver(now)
	c.nextWork = now.Add(RenewInterval)
	requests := 0
	leaves := 0
	for _, s := range c.byPrefix {
		if !s.leaving && !c.cfg.Keep(s.eid) {
			s.leaving = true
			s.confirmed = false
			s.tries = 0
			s.due = now
			left = append(left, s.eid)
		}
		switch {
		case now.Before(s.due):
		case s.leaving && (!s.server.IsValid() || s.tries == unsubscribeTries):
			c.remove(s)
		case s.leaving && leaves < unsubscribesPerTick:
			leaves++
			c.ask(s, now, out)
		case !s.leaving && requests < requestsPerTick:
			requests++
			c.subscribe(s, now, out)
		}
		if s.due.Before(c.nextWork) {
			c.nextWork = s.due
		}
	}
	return left
}

// failOver moves to the next server if a repeated request has timed out, and the
// server has sent nothing at all since the try before the last.
func (c *Client) failOver(now time.Time) {
	if len(c.servers) < 2 {
		return
	}
	for _, s := range c.byPrefix {
		timedOut := !s.leaving && s.tries >= triesBeforeFailover && !now.Before(s.due)
		if timedOut && !c.lastHeard.After(s.previousSent) {
			next := mapclient.TurnOf(c.server, c.servers) + 1
			c.switchServer(next.Server(c.servers), now)
			return
		}
	}
}

func (c *Client) subscribe(s *subscription, now time.Time, out *lisp.Batch) {
	if s.server != c.server && s.notifyNonce != 0 {
		// Unsubscribe at the old server, but only once: it may be dead.
		c.send(s, true, now, out)
		c.setNonce(s, &s.notifyNonce, 0)
	}
	s.confirmed = s.confirmed && s.server == c.server && s.tries < triesBeforeFailover
	s.server = c.server
	c.ask(s, now, out)
}

// ask sends one try and schedules the next, with exponential back-off. Each try has a
// new nonce, since a server drops one that it has seen (§5).
func (c *Client) ask(s *subscription, now time.Time, out *lisp.Batch) {
	const maxDoublings = 8
	nonce := c.send(s, s.leaving, now, out)
	c.setNonce(s, &s.requestNonce, nonce)
	s.tries++
	s.previousSent = s.sent
	s.sent = now
	doublings := min(max(s.tries-triesBeforeFailover, 0), maxDoublings)
	s.due = now.Add(min(mapclient.RetryInterval<<doublings, RenewInterval))
}

// send adds a request and returns its nonce, or zero if the server cannot be reached. The
// series comes from the wall clock, so that nonces also rise across restarts.
func (c *Client) send(s *subscription, unsubscribe bool, now time.Time, out *lisp.Batch) (nonce uint64) {
	from, identity, ok := c.cfg.Source(s.server)
	if !ok {
		return 0
	}
	c.lastSeries = max(c.lastSeries, uint64(now.UnixNano())>>countBits) + 1
	request := mapclient.Request{Nonce: c.lastSeries << countBits, EID: s.eid, Subscribe: true, Identity: identity}
	if !unsubscribe {
		request.ITRRLOCs = []netip.Addr{from.Addr()}
	}
	out.Add(lisp.Datagram{Payload: request.AppendECM(nil, from), Local: from, Remote: s.server})
	return request.Nonce
}

// setNonce sets one of a subscription's two nonces, and keeps bySeries in step.
func (c *Client) setNonce(s *subscription, field *uint64, nonce uint64) {
	delete(c.bySeries, *field>>countBits)
	*field = nonce
	for _, known := range [...]uint64{s.requestNonce, s.notifyNonce} {
		if known != 0 {
			c.bySeries[known>>countBits] = s
		}
	}
}

func (c *Client) remove(s *subscription) {
	delete(c.bySeries, s.requestNonce>>countBits)
	delete(c.bySeries, s.notifyNonce>>countBits)
	delete(c.byPrefix, s.eid)
}
