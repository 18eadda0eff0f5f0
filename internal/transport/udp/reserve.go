package udp

import (
	"fmt"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// errUnresolved refuses a datagram that would wait for ARP or ND in a send buffer that is short of room.
var errUnresolved = fmt.Errorf("the next hop has not answered ARP or ND: %w", unix.ENOBUFS)

// reserve is the state of the second half of a socket's send buffer. See reserve_linux.go.
type reserve struct {
	// size is that of the whole buffer, as the kernel counts it. It is zero if there is no reserve.
	size int
	// openUntil is when the reserve may be closed again, and zero while it is closed.
	openUntil atomic.Int64
}
