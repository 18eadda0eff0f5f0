// Package subscribe is the subscriber's side of Publish/Subscribe (RFC 9437).
// It has no sockets or clock, and a Client is for one goroutine at a time.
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

	// silentTries is how many requests go unanswered before the next server is tried.
	silentTries  = 2
	leavingTries = 3
	// Leaving is quicker, since a process that stops does not wait long.
	requestsPerTick, leavesPerTick = 64, 512
	// A request's nonce ends in countBits zeros, in which its publications count up.
	// The rest tells whose a Map-Notify is, since it does not name its subscription.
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
	// Keep reports whether a prefix is still of use. Recheck has it asked again.
	Keep func(lisp.EID) bool
}

// Client keeps subscriptions up at one of a list of servers.
type Client struct {
	cfg     Config
	key     Key
	servers []netip.AddrPort
	server  netip.AddrPort
	// heard is when the server last answered or was chosen, and wake when Tick has work.
	heard, wake time.Time

	byPrefix map[lisp.EID]*subscription
	bySeries map[uint64]*subscription
	// series is the highest that was used.
	series uint64
	signer lisp.Signer
}

type subscription struct {
	eid lisp.EID
	// scope is eid, or the widest prefix that it was answered with, whose more-specifics are published too.
	scope lisp.EID
	// asked is the nonce of the request that is out, and last that of the last Map-Notify taken.
	asked, last uint64
	// server is where it may be held.
	server netip.AddrPort
	// unansweredSince is when the request before the latest was sent.
	due, sent, unansweredSince time.Time
	tries                      int
	confirmed, leaving         bool
}

// New returns a Client without servers.
func New(cfg Config) *Client {
	return &Client{cfg: cfg, byPrefix: map[lisp.EID]*subscription{}, bySeries: map[uint64]*subscription{}}
}

// Configure sets the key and the servers. If the key is new, or the server in use
// is gone, everything is subscribed to again.
func (c *Client) Configure(key Key, servers []netip.AddrPort, now time.Time) {
	rekeyed := key.ID != c.key.ID || !bytes.Equal(key.Secret, c.key.Secret)
	c.key, c.servers = key, servers
	if len(servers) > 0 && !slices.Contains(servers, c.server) {
		c.turnTo(servers[0], now)
	} else if rekeyed {
		c.turnTo(c.server, now)
	}
	c.Recheck()
}

func (c *Client) turnTo(server netip.AddrPort, now time.Time) {
	c.server, c.heard = server, now
	for _, s := range c.byPrefix {
		if !s.leaving {
			c.hasten(s)
		}
	}
}

func (c *Client) hasten(s *subscription) { s.due, c.wake = time.Time{}, time.Time{} }

// Want subscribes to a prefix at the next Tick, unless a subscription covers it or the Limit is reached.
func (c *Client) Want(eid lisp.EID) {
	for bits := eid.Bits(); bits >= 0; bits-- {
		if s := c.byPrefix[eid.Truncate(bits)]; s != nil && !s.leaving {
			return
		}
	}
	if s := c.byPrefix[eid]; s != nil {
		s.leaving, s.tries = false, 0
		c.hasten(s)
	} else if len(c.byPrefix) < Limit {
		c.byPrefix[eid] = &subscription{eid: eid, scope: eid}
		c.Recheck()
	}
}

// Recheck makes the next Tick look at every subscription.
func (c *Client) Recheck() { c.wake = time.Time{} }

// Renew subscribes again at the next Tick, which brings the prefix's whole state.
func (c *Client) Renew(eid lisp.EID) {
	if s := c.byPrefix[eid]; s != nil && s.tries == 0 {
		c.hasten(s)
	}
}

// CheckServer renews one subscription, to find out whether the server is alive.
func (c *Client) CheckServer() {
	for _, s := range c.byPrefix {
		if s.confirmed && s.tries == 0 {
			c.hasten(s)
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

// Tick adds the requests that are due, and returns the prefixes that it has begun to leave.
func (c *Client) Tick(now time.Time, out *lisp.Batch) (left []lisp.EID) {
	if now.Before(c.wake) {
		return nil
	}
	c.failOver(now)
	c.wake = now.Add(RenewInterval)
	requests, leaves := 0, 0
	for _, s := range c.byPrefix {
		if !s.leaving && !c.cfg.Keep(s.eid) {
			s.leaving, s.confirmed, s.tries, s.due = true, false, 0, now
			left = append(left, s.eid)
		}
		switch {
		case now.Before(s.due):
		case s.leaving && (!s.server.IsValid() || s.tries == leavingTries):
			c.remove(s)
		case s.leaving && leaves < leavesPerTick:
			leaves++
			c.ask(s, now, out)
		case !s.leaving && requests < requestsPerTick:
			requests++
			c.subscribe(s, now, out)
		}
		if s.due.Before(c.wake) {
			c.wake = s.due
		}
	}
	return left
}

// failOver turns to the next server if this one has answered nothing since a request that was repeated in vain.
func (c *Client) failOver(now time.Time) {
	for _, s := range c.byPrefix {
		if len(c.servers) > 1 && !s.leaving && s.tries >= silentTries && !now.Before(s.due) && !c.heard.After(s.unansweredSince) {
			c.turnTo((mapclient.TurnOf(c.server, c.servers) + 1).Server(c.servers), now)
			return
		}
	}
}

func (c *Client) subscribe(s *subscription, now time.Time, out *lisp.Batch) {
	if s.server != c.server && s.last != 0 {
		c.send(s, true, now, out) // once only: the old server may be dead
		c.track(s, &s.last, 0)
	}
	s.confirmed = s.confirmed && s.server == c.server && s.tries < silentTries
	s.server = c.server
	c.ask(s, now, out)
}

// ask has a new nonce for each try, since a server drops one that it has seen (§5).
func (c *Client) ask(s *subscription, now time.Time, out *lisp.Batch) {
	c.track(s, &s.asked, c.send(s, s.leaving, now, out))
	s.tries++
	s.unansweredSince, s.sent = s.sent, now
	s.due = now.Add(min(mapclient.RetryInterval<<min(max(s.tries-silentTries, 0), 8), RenewInterval))
}

// send takes the nonce from the wall clock, so that it also rises across restarts.
func (c *Client) send(s *subscription, unsubscribe bool, now time.Time, out *lisp.Batch) (nonce uint64) {
	from, identity, ok := c.cfg.Source(s.server)
	if !ok {
		return 0
	}
	c.series = max(c.series, uint64(now.UnixNano())>>countBits) + 1
	request := mapclient.Request{Nonce: c.series << countBits, EID: s.eid, Subscribe: true, Identity: identity}
	if !unsubscribe {
		request.ITRRLOCs = []netip.Addr{from.Addr()}
	}
	out.Add(lisp.Datagram{Payload: request.AppendECM(nil, from), Local: from, Remote: s.server})
	return request.Nonce
}

// track sets one of a subscription's two nonces, and keeps the index in step.
func (c *Client) track(s *subscription, field *uint64, nonce uint64) {
	delete(c.bySeries, *field>>countBits)
	*field = nonce
	for _, known := range [...]uint64{s.asked, s.last} {
		if known != 0 {
			c.bySeries[known>>countBits] = s
		}
	}
}

func (c *Client) remove(s *subscription) {
	delete(c.bySeries, s.asked>>countBits)
	delete(c.bySeries, s.last>>countBits)
	delete(c.byPrefix, s.eid)
}
