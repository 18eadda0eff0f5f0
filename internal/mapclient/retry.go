package mapclient

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"
)

// RetryInterval is the least time between an ITR's requests for one EID (RFC 9301 §5.3).
const RetryInterval = time.Second

// Turn is a position in a list of servers. It wraps around at the end of the list,
// so it stays usable when the list changes.
type Turn uint32

// Server returns the server whose turn it is, or the zero value if the list is empty.
func (t Turn) Server(servers []netip.AddrPort) netip.AddrPort {
	if len(servers) == 0 {
		return netip.AddrPort{}
	}
	return servers[t%Turn(len(servers))]
}

// TurnOf returns the turn of a server, or of the first one if the list does not have it.
func TurnOf(server netip.AddrPort, servers []netip.AddrPort) Turn {
	return Turn(max(slices.Index(servers, server), 0))
}

// Exchange is the state of one request that is repeated until it is answered. Each
// try goes to the next server. It holds no pointer, so it can live in a fixed table.
type Exchange struct {
	// Nonce is the same in every try, so that a slow answer still counts.
	Nonce uint64
	// Tries is zero until the request is first sent.
	Tries int
	// Sent is when the latest try was made, on the caller's clock.
	Sent time.Duration
	// Turn is that of the server that was asked last, or that will be asked first.
	Turn Turn
}

// Try counts a try, and returns the server to send it to. With no servers it returns
// the zero value.
func (e *Exchange) Try(servers []netip.AddrPort, now time.Duration) netip.AddrPort {
	if e.Tries > 0 {
		e.Turn++
	}
	e.Tries++
	e.Sent = now
	return e.Turn.Server(servers)
}

// Failover remembers which server of a list is in use. The zero value uses the
// first. It is safe for concurrent use, and takes no lock.
type Failover struct{ turn atomic.Uint32 }

// Turn returns the turn of the server in use.
func (f *Failover) Turn() Turn { return Turn(f.turn.Load()) }

// Skip moves on from a server that did not answer. It does nothing if that server is
// no longer in use, so that many requests that time out together skip only one.
func (f *Failover) Skip(silent Turn) { f.turn.CompareAndSwap(uint32(silent), uint32(silent+1)) }

// Use makes a server the one in use.
func (f *Failover) Use(turn Turn) { f.turn.Store(uint32(turn)) }

// ChangeList stays with the server in use when the list changes, unless that server
// is gone or the list has a new first choice.
func (f *Failover) ChangeList(old, next []netip.AddrPort) {
	if slices.Equal(old, next) {
		return
	}
	var turn Turn
	if len(next) > 0 && slices.Contains(old, next[0]) {
		turn = TurnOf(f.Turn().Server(old), next)
	}
	f.turn.Store(uint32(turn))
}
