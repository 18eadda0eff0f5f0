// Package authz decides who may do what: which site may register a prefix,
// which subscriber may use the relay, and how fast. Nothing is allowed that a
// Policy does not name, and every refusal has a Reason.
//
// Decisions take no shared lock and allocate nothing.
package authz

import (
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/ratelimit"
)

// limiterSize is the number of buckets of each limit by address.
const limiterSize = 1 << 16

// Authority holds the policy in force and the state that outlives a change of
// it. It is safe for concurrent use.
type Authority struct {
	policy          atomic.Pointer[Policy]
	registers       ratelimit.Table
	targets, excess [purposeCount]ratelimit.Table
	diagnoses       ratelimit.Bucket
	journal         journal
	named           atomic.Pointer[namedBindings]
	rtrCached       expiry
}

// NewAuthority returns an Authority that allows nothing.
func NewAuthority() *Authority {
	a := new(Authority)
	a.journal.seed = rand.Uint64()
	a.registers = ratelimit.NewTable(limiterSize)
	for i := range a.targets {
		a.targets[i] = ratelimit.NewTable(limiterSize)
		a.excess[i] = ratelimit.NewTable(limiterSize)
	}
	a.policy.Store(emptyPolicy())
	return a
}

// Policy returns the policy in force.
func (a *Authority) Policy() *Policy { return a.policy.Load() }

// SetPolicy puts a policy in force.
func (a *Authority) SetPolicy(p *Policy) {
	if p.nat.Unauthenticated && a.named.Load() == nil {
		a.named.Store(&namedBindings{seed: rand.Uint64()})
	}
	a.policy.Store(p)
}

// AllowRequest spends one Map-Request of the source's limit.
func (a *Authority) AllowRequest(source netip.Addr, now time.Time) bool {
	return a.AllowTarget(source, DirectReply, now)
}

// Purpose is why a packet is sent. Each has its own limit, so that a stranger
// who uses up one cannot silence the others.
type Purpose uint8

// The purposes.
const (
	// ThirdPartyReply answers a request that came from another address.
	ThirdPartyReply Purpose = iota
	ForwardedRequest
	UnsolicitedReply
	// DirectReply answers a request at its source. AllowRequest spends its packets.
	DirectReply
	purposeCount
)

// AllowTarget spends one packet of the limit on what is sent to an address for a purpose.
func (a *Authority) AllowTarget(target netip.Addr, purpose Purpose, now time.Time) bool {
	return a.targets[purpose].Allow(target, a.Policy().requestCost, now)
}

const (
	// freeGain is the amplification that is not limited: a reply may be this many times its request's size.
	freeGain = 3
	// excessUnit is how many bytes beyond that count as one request.
	excessUnit = 64
)

// AllowSize spends what a reply has beyond three times the bytes that asked for
// it. The limit is that of the target's /24 or /56, since a flood spread over
// its addresses would fill the same link.
func (a *Authority) AllowSize(target netip.Addr, purpose Purpose, question, reply int, now time.Time) bool {
	excess := reply - freeGain*question
	if excess <= 0 {
		return true
	}
	// However low the rate, one reply a second passes.
	cost := min(a.Policy().requestCost*time.Duration(excess)/excessUnit, time.Second)
	return a.excess[purpose].Allow(ratelimit.Network(target).Addr(), cost, now)
}

// AllowRegister spends one Map-Register of the source's limit. Call it after
// Authenticate, so that a forged source cannot use up an ETR's share.
func (a *Authority) AllowRegister(source netip.Addr, now time.Time) bool {
	return a.registers.Allow(source, a.Policy().registerCost, now)
}

// SafeTarget reports whether anything may be sent to an address. A loopback
// address is safe only if the message that named it came over loopback.
func SafeTarget(a netip.Addr, overLoopback bool) bool {
	return ippacket.SafeTarget(a, overLoopback)
}
