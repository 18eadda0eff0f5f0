package mapdb

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/lisp"
)

// ETR is a router that registers, and how to send it a signed message.
type ETR struct {
	// Addr is the source of its Map-Register, and Via the address of ours it went to.
	Addr, Via   netip.Addr
	Identity    lisp.Identity
	HasIdentity bool
	Auth        lisp.Auth
	// KeyPrint tells apart keys that share a key ID.
	KeyPrint uint64
}

// Registration is what one ETR, or the operator, says of a prefix.
type Registration struct {
	Locators lisp.Locators
	// TTL is the record's, in minutes.
	TTL     uint32
	Version lisp.Version
	Action  lisp.Action

	// Static marks the operator's mapping, which has none of the fields below.
	Static bool

	ProxyReply, Merge bool
	Site              string
	// Lifetime is how long it lasts without a refresh, in whole seconds.
	Lifetime time.Duration
	ETR      ETR

	// The database sets these two. Node is the other node that heard the
	// registration, or "". Stamp orders a prefix's changes across nodes.
	Node  string
	Stamp uint64
}

// saysTheSame compares all but who said it.
func (r *Registration) saysTheSame(o *Registration) bool {
	return r.Locators.Equal(o.Locators) && r.TTL == o.TTL && r.Version == o.Version && r.Action == o.Action &&
		r.Static == o.Static && r.ProxyReply == o.ProxyReply && r.Merge == o.Merge && r.Site == o.Site && r.Lifetime == o.Lifetime
}

// supersedes reports whether r comes from the router that made old. A router
// that restarts may bring a new xTR-ID, and routers behind one address have
// different locators.
func (r *Registration) supersedes(old *Registration) bool {
	if r.Static || old.Static {
		return r.Static == old.Static
	}
	named := r.ETR.HasIdentity && old.ETR.HasIdentity
	if named && r.ETR.Identity.XTRID == old.ETR.Identity.XTRID {
		return true
	}
	return r.ETR.Addr == old.ETR.Addr &&
		(!named || overlap(r.Locators, old.Locators) || lists(old.Locators, lisp.Locator{Addr: old.ETR.Addr}))
}

func lists(set lisp.Locators, wanted lisp.Locator) bool {
	for l := range set.All() {
		if l.SameAddress(wanted) {
			return true
		}
	}
	return false
}

func overlap(a, b lisp.Locators) bool {
	for l := range a.All() {
		if lists(b, l) {
			return true
		}
	}
	return false
}

// claim is a registration in memory. It never changes, and the prefixes of
// which an ETR says the same thing share one.
type claim struct {
	reply lisp.Locators // as a proxy Map-Reply has them
	// inline holds the bytes of a small reply, which then cost no cache miss of their own.
	inline [32]byte
	Registration
	stored string
}

// replyForm sorts locators and clears the bits that only an ETR may set (RFC 9301 §5.4).
func replyForm(locators []lisp.Locator) lisp.Locators {
	for i := range locators {
		locators[i].Local, locators[i].Probed = false, false
	}
	return lisp.NewLocators(locators...)
}

// claimCache finds claims to share. Forgetting one costs only memory.
type claimCache struct {
	known   map[string]*claim
	scratch []byte
}

const maxCachedClaims = 1 << 17

func (c *claimCache) share(r *Registration) *claim {
	c.scratch = appendRegistration(c.scratch[:0], r)
	if known := c.known[string(c.scratch)]; known != nil {
		return known
	}
	made := &claim{Registration: *r, stored: string(c.scratch)}
	made.Locators = r.Locators.Clone()
	if made.reply = replyForm(slices.Collect(made.Locators.All())); made.reply.Size() <= len(made.inline) {
		made.reply = made.reply.CopyTo(made.inline[:])
	}
	if made.reply.Equal(made.Locators) {
		made.Locators = made.reply
	}
	if c.known == nil || len(c.known) == maxCachedClaims {
		c.known = map[string]*claim{}
	}
	c.known[made.stored] = made
	return made
}

func (c *claimCache) load(stored []byte) (*claim, error) {
	if known := c.known[string(stored)]; known != nil {
		return known, nil
	}
	r, err := decodeRegistration(stored)
	if err != nil {
		return nil, err
	}
	return c.share(&r), nil
}
