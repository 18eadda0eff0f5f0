package udp

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/lisp"
)

// controlBuffer has aligned room for the messages of an address, a TTL, a TOS and a segment size.
type controlBuffer [14]uint64

func (c *controlBuffer) bytes() []byte {
	return (*[unsafe.Sizeof(*c)]byte)(unsafe.Pointer(c))[:]
}

// parseControl fills in d's local address, TTL and TOS. If the kernel has joined several datagrams
// in d, it returns their size. Unlike the parsers of x/net and x/sys it does not allocate.
func parseControl(messages []byte, d *lisp.Datagram) (segmentSize int) {
	for len(messages) >= unix.CmsgLen(0) {
		header := (*unix.Cmsghdr)(unsafe.Pointer(&messages[0]))
		length := int(header.Len)
		if length <= unix.CmsgLen(0) || length > len(messages) {
			break
		}
		data := messages[unix.CmsgLen(0):length]
		v4 := header.Level == unix.IPPROTO_IP
		v6 := header.Level == unix.IPPROTO_IPV6
		kind := header.Type
		switch {
		case v4 && kind == receivedTTL, v6 && kind == unix.IPV6_HOPLIMIT:
			d.TTL = byteOrInt(data)
		case v4 && kind == receivedTOS, v6 && kind == unix.IPV6_TCLASS:
			d.TOS = byteOrInt(data)
		case v4 && kind == unix.IP_PKTINFO && len(data) >= unix.SizeofInet4Pktinfo:
			// On Linux Spec_dst is the destination, or for a broadcast the
			// address to answer from. macOS leaves it empty.
			info := (*unix.Inet4Pktinfo)(unsafe.Pointer(&data[0]))
			addr := info.Spec_dst
			if addr == [4]byte{} {
				addr = info.Addr
			}
			setLocal(d, netip.AddrFrom4(addr))
		case v6 && kind == unix.IPV6_PKTINFO && len(data) >= unix.SizeofInet6Pktinfo:
			setLocal(d, netip.AddrFrom16([16]byte(data)))
		case header.Level == unix.IPPROTO_UDP && kind == receivedSegmentSize && len(data) >= 4:
			segmentSize = int(binary.NativeEndian.Uint32(data))
		}
		messages = messages[min(unix.CmsgSpace(len(data)), len(messages)):]
	}
	return segmentSize
}

func setLocal(d *lisp.Datagram, addr netip.Addr) {
	if !addr.IsMulticast() && addr != limitedBroadcast {
		d.Local = netip.AddrPortFrom(addr, d.Local.Port())
	}
}

func byteOrInt(data []byte) uint8 {
	if len(data) < 4 {
		return data[0]
	}
	return uint8(binary.NativeEndian.Uint32(data))
}

// encode returns the control messages that set source, ttl, tos and segmentSize. A zero value gets none.
func (c *controlBuffer) encode(v4 bool, source netip.Addr, ttl, tos uint8, segmentSize int) []byte {
	level := int32(unix.IPPROTO_IPV6)
	ttlKind := int32(unix.IPV6_HOPLIMIT)
	tosKind := int32(unix.IPV6_TCLASS)
	if v4 {
		level = unix.IPPROTO_IP
		ttlKind = unix.IP_TTL
		tosKind = unix.IP_TOS
	}
	messages := c.bytes()
	used := 0
	add := func(kind int32, size int) unsafe.Pointer {
		header := (*unix.Cmsghdr)(unsafe.Pointer(&messages[used]))
		header.Level = level
		header.Type = kind
		header.SetLen(unix.CmsgLen(size))
		data := unsafe.Pointer(&messages[used+unix.CmsgLen(0)])
		used += unix.CmsgSpace(size)
		return data
	}
	switch {
	case source.Is4():
		*(*unix.Inet4Pktinfo)(add(unix.IP_PKTINFO, unix.SizeofInet4Pktinfo)) = unix.Inet4Pktinfo{Spec_dst: source.As4()}
	case source.Is6():
		*(*unix.Inet6Pktinfo)(add(unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo)) = unix.Inet6Pktinfo{Addr: source.As16()}
	}
	if ttl != 0 {
		*(*int32)(add(ttlKind, 4)) = int32(ttl)
	}
	if tos != 0 {
		*(*int32)(add(tosKind, 4)) = int32(tos)
	}
	if segmentSize != 0 {
		level = unix.IPPROTO_UDP
		*(*uint16)(add(sentSegmentSize, 2)) = uint16(segmentSize)
	}
	return messages[:used]
}
