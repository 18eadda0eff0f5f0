package xdp

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/lisp"
)

const (
	macLen      = 6
	ethernetLen = 2*macLen + 2
	tagLen      = 4

	etherTypeIPv4 = 0x0800
	etherTypeIPv6 = 0x86dd
	etherTypeVLAN = 0x8100
	vlanIDMask    = 0x0fff

	defaultTTL = 64
)

var be = binary.BigEndian

var errBadSource = errors.New("no packet from the network may have this source")

// linkHeader is an Ethernet header, with or without an 802.1Q tag.
type linkHeader struct {
	bytes [ethernetLen + tagLen]byte
	size  int
}

// newLinkHeader takes a VLAN ID of 0 for no tag.
func newLinkHeader(from, to [macLen]byte, vlan uint16, carries netip.Addr) linkHeader {
	var h linkHeader
	b := append(h.bytes[:0], to[:]...)
	b = append(b, from[:]...)
	if vlan != 0 {
		b = be.AppendUint16(b, etherTypeVLAN)
		b = be.AppendUint16(b, vlan)
	}
	h.size = len(be.AppendUint16(b, etherTypeOf(carries)))
	return h
}

func (h *linkHeader) destination() []byte { return h.bytes[:macLen] }

func etherTypeOf(addr netip.Addr) uint16 {
	if addr.Is4() {
		return etherTypeIPv4
	}
	return etherTypeIPv6
}

// readFrame makes the checks that the kernel would have made, and fills in d but for its plane.
func readFrame(frame []byte, host *hostView, d *lisp.Datagram) error {
	start := ethernetLen
	if len(frame) >= start && be.Uint16(frame[start-2:]) == etherTypeVLAN {
		start += tagLen
	}
	if len(frame) < start {
		return ippacket.ErrMalformed
	}
	var udp ippacket.Datagram
	if err := udp.Decode(frame[start:]); err != nil {
		return err
	}
	source := udp.Source.Addr()
	plane, listening := host.planeAt(udp.Destination)
	switch {
	case !listening || be.Uint16(frame[start-2:]) != etherTypeOf(source):
		return ippacket.ErrMalformed
	case udp.Unchecked && source.Is6() && plane != lisp.DataPlane: // RFC 9300 §5.3
		return ippacket.ErrChecksum
	case !mayBeSource(source) || host.addrs.Has(source):
		return errBadSource
	}
	*d = lisp.Datagram{
		Payload: udp.Payload, Local: udp.Destination, Remote: udp.Source, Plane: plane, TTL: udp.TTL, TOS: udp.TOS,
	}
	return nil
}

// mayBeSource above all refuses loopback, which the handlers trust.
func mayBeSource(a netip.Addr) bool {
	return a.IsGlobalUnicast() && !a.Is4In6() || a.IsLinkLocalUnicast()
}

// putFrame returns the frame's length. frame must have room for it.
func putFrame(frame []byte, link *linkHeader, udp *ippacket.Datagram) int {
	*(*[len(link.bytes)]byte)(frame) = link.bytes
	udp.Put(frame[link.size:])
	return link.size + udp.Size()
}
