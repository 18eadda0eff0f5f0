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
	NAT      Traversal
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
	// StoreSource has a change of the ETR's address written and shared, as a right that follows
	// the address needs. It is not kept itself.
	StoreSource bool

	// The database sets these two. Node is the other node that heard the
	// registration, or "". Stamp orders a prefix's changes across nodes. It is the Unix time
	// of the change in milliseconds, or just above the stamp before it, and 0 without a cluster.
	Node  string
	Stamp uint64
}

// sameContent compares all fields but ETR, StoreSource, Node and Stamp.
func (r *Registration) sameContent(o *Registration) bool {
	return r.Locators.Equal(o.Locators) && r.TTL == o.TTL && r.Version == o.Version && r.Action == o.Action &&
		r.Static == o.Static && r.ProxyReply == o.ProxyReply && r.Merge == o.Merge &&
		r.Site == o.Site && r.Lifetime == o.Lifetime
}

// equal compares all fields that are kept.
func (r *Registration) equal(o *Registration) bool {
	return r.ETR == o.ETR && r.Stamp == o.Stamp && r.Node == o.Node && r.sameContent(o)
}

// supersedes reports whether r comes from the router that made old. A different
// xTR-ID from the same address is either that router after a restart, or another
// router behind the same NAT. Their locators tell which.
func (r *Registration) supersedes(old *Registration) bool {
	if r.Static || old.Static {
		return r.Static == old.Static
	}
	named := r.ETR.HasIdentity && old.ETR.HasIdentity
	if named && r.ETR.Identity.XTRID == old.ETR.Identity.XTRID {
		return true
	}
	if r.ETR.NAT.Route != NoNAT && old.ETR.NAT.Route != NoNAT {
		// Their locators are the RTR's, and tell nothing.
		return r.ETR.Addr == old.ETR.Addr && r.ETR.NAT.sameRouter(old.ETR.NAT)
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

// sharedRegistration is a registration as the table keeps it. It never changes, so
// all prefixes for which an ETR registers the same thing point to one copy.
type sharedRegistration struct {
	reply lisp.Locators // as a proxy Map-Reply has them
	// inline holds a reply of one IPv6 or two IPv4 locators, which then costs no cache miss of its own.
	inline [24]byte
	// several is set only in the answer of a prefix with more than one registration,
	// which is not shared. It lists them, oldest change first.
	several *[]binding
	Registration
	stored string // the encoding in the file
}

// replyForm sorts locators and clears the bits that only an ETR may set (RFC 9301 §5.4).
func replyForm(locators []lisp.Locator) lisp.Locators {
	for i := range locators {
		locators[i].Local = false
		locators[i].Probed = false
	}
	return lisp.NewLocators(locators...)
}

// registrationCache finds the shared copy of a registration by its encoding. It is
// emptied when full, after which some registrations are merely in memory twice.
type registrationCache struct {
	known   map[string]*sharedRegistration
	scratch []byte
	// latest is what was last asked for. The records of one Map-Register follow each other, also in the log.
	latest *sharedRegistration
}

const maxCachedRegistrations = 1 << 17

// share returns the shared copy of r, and makes one if there is none.
func (c *registrationCache) share(r *Registration) *sharedRegistration {
	if c.latest != nil && c.latest.equal(r) {
		return c.latest
	}
	c.scratch = appendRegistration(c.scratch[:0], r)
	c.latest = c.known[string(c.scratch)]
	if c.latest == nil {
		c.latest = c.add(r, string(c.scratch))
	}
	return c.latest
}

func (c *registrationCache) add(r *Registration, stored string) *sharedRegistration {
	made := &sharedRegistration{Registration: *r, stored: stored}
	made.Locators = r.Locators.Clone()
	made.reply = replyForm(slices.Collect(made.Locators.All()))
	if made.reply.Size() <= len(made.inline) {
		made.reply = made.reply.CopyTo(made.inline[:])
	}
	if made.reply.Equal(made.Locators) {
		made.Locators = made.reply
	}
	if c.known == nil || len(c.known) == maxCachedRegistrations {
		c.known = map[string]*sharedRegistration{}
	}
	c.known[made.stored] = made
	return made
}

// load is share for a registration that is still encoded.
func (c *registrationCache) load(stored []byte) (*sharedRegistration, error) {
	if c.latest != nil && c.latest.stored == string(stored) {
		return c.latest, nil
	}
	known := c.known[string(stored)]
	if known != nil {
		c.latest = known
		return known, nil
	}
	r, err := decodeRegistration(stored)
	if err != nil {
		return nil, err
	}
	return c.share(&r), nil
}
