// Package transport is the interface between the packet handlers and the network.
//
//	network ──> Transport ──in──> Handler ──out──> Transport ──> network
//	                  timers, disk writer ──> Sender ──^
//
// Each way of moving datagrams is a package below this one. udp is the Transport on the
// kernel's sockets, and xdp serves the same handlers beside it for the interfaces that it is given.
package transport

import (
	"net/netip"
	"time"

	"github.com/lispms/lispms/lisp"
)

// Transport receives datagrams on a set of listeners, and sends for them.
type Transport interface {
	// Serve starts the workers and returns. It calls newHandler once for each,
	// and no Handler is called concurrently. Call Serve once.
	Serve(newHandler func(lisp.Plane) Handler)
	// NewSender returns a Sender for a goroutine that is not a worker.
	NewSender() Sender
	// CanSend reports whether a datagram can leave on the plane, and would not come
	// straight back to one of our own ports. Handlers call it, so it takes no lock.
	CanSend(plane lisp.Plane, to netip.AddrPort) bool
	// ListensAt reports whether a listener of the plane takes what is sent to an address. It takes no lock.
	ListensAt(plane lisp.Plane, addr netip.Addr) bool
	// SourceOf returns the address and port that a datagram would leave from, or zero if it cannot.
	// The address is unspecified if the routing table chooses it. It takes no lock.
	SourceOf(*lisp.Datagram) netip.AddrPort
	// Addrs returns the addresses that the plane's listeners are bound to. A
	// wildcard of both families gives two, IPv4 first, with the same port.
	Addrs(plane lisp.Plane) []netip.AddrPort
	// Stats may ask the kernel, so it is not for the packet path.
	Stats() Stats
	// Close stops the workers, waits for them and releases the ports. Senders may
	// still be called: their datagrams count as SendFailed.
	Close() error
}

// Handler turns received datagrams into datagrams to send. It may rewrite the
// payloads of in and point those of out at them, but must not keep either. It
// survives its own panics (see package guard), so a Transport need not recover.
//
// A datagram that was sent to a broadcast or multicast address has as its Local
// address one of the host's own, or the unspecified one.
type Handler func(in []lisp.Datagram, now time.Time, out *lisp.Batch)

// Sender sends batches. It belongs to one goroutine at a time.
type Sender interface {
	// Send sends the batch without blocking, and does not reset it. A datagram that
	// cannot go is counted in Stats and does not hold up the others.
	Send(*lisp.Batch)
}

// Listen is an address to receive on. The zero Addr is the wildcard of both
// families, less IPv6 on a host without it. Port 0 is an ephemeral port.
type Listen struct {
	Addr netip.Addr
	Port uint16
}
