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
)

// Authority holds the policy in force and the state that outlives a change of
// it. It is safe for concurrent use.
type Authority struct {
	policy              atomic.Pointer[Policy]
	requests, registers addressLimiter
	targets             [purposeCount]addressLimiter
	diagnoses           pace
	journal             journal
}

// NewAuthority returns an Authority that allows nothing.
func NewAuthority() *Authority {
	a := new(Authority)
	a.requests.seed, a.registers.seed, a.journal.seed = rand.Uint64(), rand.Uint64(), rand.Uint64()
	for i := range a.targets {
		a.targets[i].seed = rand.Uint64()
	}
	a.policy.Store(emptyPolicy())
	return a
}

// Policy returns the policy in force.
func (a *Authority) Policy() *Policy { return a.policy.Load() }

// SetPolicy puts a policy in force.
func (a *Authority) SetPolicy(p *Policy) { a.policy.Store(p) }

// AllowRequest spends one Map-Request of the source's limit.
func (a *Authority) AllowRequest(source netip.Addr, now time.Time) bool {
	return a.requests.allow(source, a.Policy().requestInterval, now)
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
	purposeCount
)

// AllowTarget spends one packet of what others may have us send to an address.
func (a *Authority) AllowTarget(target netip.Addr, purpose Purpose, now time.Time) bool {
	return a.targets[purpose].allow(target, a.Policy().requestInterval, now)
}

// AllowRegister spends one Map-Register of the source's limit. Call it after
// Authenticate, so that a forged source cannot use up an ETR's share.
func (a *Authority) AllowRegister(source netip.Addr, now time.Time) bool {
	return a.registers.allow(source, a.Policy().registerInterval, now)
}

// SafeTarget reports whether anything may be sent to an address. A loopback
// address is safe only if the message that named it came over loopback.
func SafeTarget(a netip.Addr, overLoopback bool) bool {
	if a.IsLoopback() {
		return overLoopback
	}
	if a.Is4() {
		if first := a.As4()[0]; first == 0 || first >= 224 {
			return false
		}
	}
	return a.IsGlobalUnicast()
}
