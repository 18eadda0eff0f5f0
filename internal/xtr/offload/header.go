// Package offload does for a TUN device what a network card does for its host, so that a TCP
// stream crosses the kernel in packets of up to 64 KiB. It has no I/O and does not allocate.
//
//	device --> Header and a large packet --> Splitter  --> segments, with their checksums
//	device <-- Header and a large packet <-- Coalescer <-- segments, whose checksums it verifies
package offload

import "encoding/binary"

// HeaderLen is the size of a Header.
const HeaderLen = 10

// Header comes before each packet of a device with offloads. It is Linux's struct virtio_net_hdr,
// in the host's byte order. The zero value describes an ordinary packet.
type Header [HeaderLen]byte

// The offsets of its fields.
const (
	flagsAt          = 0
	kindAt           = 1
	headersLenAt     = 2
	segmentSizeAt    = 4
	checksumStartAt  = 6
	checksumOffsetAt = 8
)

// needsChecksum is the flag for a checksum field that holds only the sum of the pseudo-header.
const needsChecksum = 1

// The kinds of packet.
const (
	kindSingle = 0
	kindTCPv4  = 1
	kindTCPv6  = 4
)

func (h *Header) field(at int) int { return int(binary.NativeEndian.Uint16(h[at:])) }

func (h *Header) setField(at, value int) { binary.NativeEndian.PutUint16(h[at:], uint16(value)) }
