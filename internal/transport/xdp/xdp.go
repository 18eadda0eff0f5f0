// Package xdp takes the server's datagrams past the kernel's UDP code, by AF_XDP. It works
// beside the sockets of package udp, under the same handlers, and leaves to them all that it cannot do.
//
//	interface ──> steering program ──our addresses and ports──> queue ──> worker ──> Handler
//	                    │ all else                                          │
//	                    v                         next hop known? ──yes──> queue ──> interface
//	                 kernel ──> sockets                 │ no
//	                                                    └──> sockets, and the resolver asks the kernel
package xdp

import (
	"log/slog"

	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

// Config is what a Path works with.
type Config struct {
	// Interfaces are names. One that does not exist yet is taken when it appears.
	Interfaces []string
	// Sockets also choose each datagram's source, so that it is the same on both ways, and ICMP errors find a socket.
	Sockets transport.Transport
	// NewHandler is called twice for each receive queue.
	NewHandler func(lisp.Plane) transport.Handler
	Log        *slog.Logger
}

// Mode is how an interface's datagrams are moved.
type Mode string

// The modes, from the fastest.
const (
	// ZeroCopy has the card write into our memory.
	ZeroCopy Mode = "zero_copy"
	// Native has the driver run the program, and the kernel copy frames.
	Native Mode = "native"
	// Generic has the kernel run the program for a driver that cannot.
	Generic Mode = "generic"
	// OnSockets means that AF_XDP is not in use.
	OnSockets Mode = "sockets"
)

// Interface is the state of one configured interface.
type Interface struct {
	Name   string
	Mode   Mode
	Queues int
	// Cause says why the mode is OnSockets.
	Cause string
}

// Stats counts datagrams since Start.
type Stats struct {
	Received, Sent uint64
	// BySockets counts the answers to Received that were left to the sockets.
	BySockets uint64
	// The rest are drops. Overflow found a full queue, and SendFailed is the part of Sent that the interface dropped.
	Overflow, SendFailed, Malformed, BadChecksum, BadSource uint64
}
