package lisp

import "net/netip"

// The well-known UDP ports.
const (
	DataPort    = 4341
	ControlPort = 4342
	// ReplyPort is where an ITR listens for Unsolicited Map-Replies.
	ReplyPort = 4343
)

// Plane tells control messages from encapsulated data.
type Plane uint8

// The two planes.
const (
	ControlPlane Plane = iota
	DataPlane
)

// Datagram is a UDP payload with the outer header fields that LISP uses.
type Datagram struct {
	Payload []byte
	// Local is the address and port a received datagram was sent to. When
	// sending it is the wanted source; an address that is not set or not of
	// Remote's family, or a zero port, leaves that choice to the transport.
	Local  netip.AddrPort
	Remote netip.AddrPort
	// Flow picks the source port on the data plane if Local names none, so that the
	// packets of one inner flow keep to one path (RFC 9300 §12).
	Flow  uint32
	Plane Plane
	// TTL is the outer TTL or hop limit. Zero means unknown when receiving and
	// the system's default when sending.
	TTL uint8
	// TOS holds the outer DSCP and ECN bits.
	TOS uint8
}

// Batch collects datagrams to send. The zero value is ready, and a batch that
// is reused stops allocating once it has grown to its working size.
type Batch struct {
	Datagrams []Datagram
	arena     []byte
}

// Buffer returns an empty slice with room for size bytes, valid until Reset.
func (b *Batch) Buffer(size int) []byte {
	if cap(b.arena)-len(b.arena) < size {
		b.arena = make([]byte, 0, max(2*cap(b.arena), size))
	}
	start := len(b.arena)
	b.arena = b.arena[:start+size]
	return b.arena[start : start : start+size]
}

// Add queues d. Its payload is not copied.
func (b *Batch) Add(d Datagram) { b.Datagrams = append(b.Datagrams, d) }

// Reset empties the batch and keeps its memory.
func (b *Batch) Reset() {
	b.Datagrams = b.Datagrams[:0]
	b.arena = b.arena[:0]
}
