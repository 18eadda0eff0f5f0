package authz

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/lisp"
)

// Subscriber is a leaf network that may use the relay.
type Subscriber struct {
	Name string
	// Customer owns it, unless that is "". It has no bearing on packets.
	Customer string
	// RLOCs are the outer source addresses of its ITRs.
	RLOCs []netip.Prefix
	// Sites adds the addresses that these sites' live registrations came from. A site has one subscriber at most.
	Sites []string
	// SourceEIDs limits the inner sources, in each of its instances. Empty allows any.
	SourceEIDs []lisp.EID
	// Instances lists those it may send in. Empty means instance 0.
	Instances []uint32
	// PacketsPerSecond is its rate limit. Zero is no limit.
	PacketsPerSecond int
	// MaxPackets and MaxDuration end assistance for one ITR and destination. Zero is no limit.
	MaxPackets  int
	MaxDuration time.Duration
	// Expires ends the service. The zero Time is never.
	Expires time.Time
	// ReplyPort is where Unsolicited Map-Replies go. Zero means lisp.ReplyPort.
	ReplyPort uint16
	// PubSub lets it subscribe to mappings. Nil does not.
	PubSub *PubSub

	Disabled bool
	// Suspended says that its customer is disabled. Disabled must then be set too.
	Suspended bool
	// KeepNonce passes the ITR's nonce on to the ETR (draft step 5.1.2).
	KeepNonce bool
}

// PubSub is a subscriber's right to be told of changes (RFC 9437).
type PubSub struct {
	// Keys has at least one. The first signs Map-Notifies, and any may sign an Ack.
	Keys []Key
	// XTRIDs limits the routers that may subscribe. Empty allows any.
	XTRIDs []lisp.XTRID
	// MaxSubscriptions is for all its routers together. Zero is no limit.
	MaxSubscriptions int
}
