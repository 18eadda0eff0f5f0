package udp

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

const (
	haveBatchCalls = false
	haveErrorQueue = false
	sharePoolPort  = unix.SO_REUSEPORT
	receivedTTL    = unix.IP_RECVTTL
	receivedTOS    = unix.IP_RECVTOS

	// macOS has no offloads, and so no such control messages.
	receivedSegmentSize = -1
	sentSegmentSize     = -1
)

func canSegment(int) bool { return false }

func setCoalescing(int, bool) {}

func newRunWriter() writer { return nil }

func newBatchReader(s *Sockets, l *endpoint) reader { return newPortableReader(s, l) }

func newBatchWriter() writer { return portableWriter{} }

func controlOptions(netip.Addr) []option { return nil }

func dataListenerOptions(netip.Addr) []option { return nil }

func poolOptions(addr netip.Addr, fragment bool) []option {
	switch {
	case fragment:
		return nil
	case addr.Is4():
		return []option{{unix.IPPROTO_IP, unix.IP_DONTFRAG, 1}}
	}
	return []option{{unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG, 1}}
}

// growBuffers looks for a size that fits, since macOS refuses one above its limit.
func growBuffers(fd int) {
	for _, name := range []int{unix.SO_RCVBUF, unix.SO_SNDBUF} {
		size := socketBuffer
		for size > maxDatagram && unix.SetsockoptInt(fd, unix.SOL_SOCKET, name, size) != nil {
			size /= 2
		}
	}
}

// refuseInput leaves next to no room for datagrams that nobody will read.
func refuseInput(fd int) error { return option{unix.SOL_SOCKET, unix.SO_RCVBUF, 1}.set(fd) }

func receiveDrops(int) (drops uint32, ok bool) { return 0, false }

func (*Sockets) drainErrors(int) (icmp, local bool) { return false, false }

func sendSegments(int, []byte, int, netip.AddrPort) error { return unix.ENOTSUP }

func interfaceOption(addr netip.Addr, index int) option {
	if addr.Is4() {
		return option{unix.IPPROTO_IP, unix.IP_BOUND_IF, index}
	}
	return option{unix.IPPROTO_IPV6, unix.IPV6_BOUND_IF, index}
}
