package udp

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"sync"

	"golang.org/x/sys/unix"
)

// hopState is what the kernel knows of a next hop's link-layer address.
type hopState uint8

const (
	resolved   hopState = iota // it is known, or none is needed
	probed                     // it is known, and the kernel is checking it
	unresolved                 // it has not been asked for yet, or the last attempt failed
	resolving                  // it is being asked for, and datagrams wait
)

// native is the byte order of netlink.
var native = binary.NativeEndian

// neighbours asks the kernel about single routes and neighbours, which needs no privilege.
// It is called while sending, so unlike the netlink library it reuses its buffers.
type neighbours struct {
	mu      sync.Mutex
	isOpen  bool
	fd      int
	request [128]byte
	reply   [1024]byte
}

func (n *neighbours) open() (err error) {
	n.fd, err = unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	n.isOpen = err == nil
	return err
}

func (n *neighbours) close() error {
	if !n.isOpen {
		return nil
	}
	return unix.Close(n.fd)
}

// stateOf returns the state of a path's next hop. device is the interface that the path must
// use, or 0. What the kernel will not tell counts as resolved, and is left for sending to find out.
func (n *neighbours) stateOf(p path, device uint32) hopState {
	n.mu.Lock()
	defer n.mu.Unlock()
	hop, device := n.nextHop(p, device)
	if !hop.IsValid() {
		return resolved
	}
	state, err := n.neighbourState(hop, device)
	if errors.Is(err, unix.ENOENT) && hop.Is4() {
		// A point-to-point link has one entry, under the unspecified address.
		state, err = n.neighbourState(netip.IPv4Unspecified(), device)
	}
	switch {
	case errors.Is(err, unix.ENOENT):
		return unresolved
	case err != nil:
		return resolved
	case state == unix.NUD_NONE, state == unix.NUD_FAILED:
		return unresolved
	case state == unix.NUD_INCOMPLETE:
		return resolving
	case state == unix.NUD_PROBE:
		return probed
	}
	return resolved
}

// nextHop returns the neighbour that a path leads to and its interface, or zeros if there is none.
func (n *neighbours) nextHop(p path, device uint32) (netip.Addr, uint32) {
	const dstLengthAt, srcLengthAt, typeAt = 1, 2, 7 // in struct rtmsg
	var route [unix.SizeofRtMsg]byte
	route[0] = addressFamily(p.to)
	route[dstLengthAt] = byte(p.to.BitLen())
	route[srcLengthAt] = byte(p.to.BitLen())
	request := append(n.request[:unix.SizeofNlMsghdr], route[:]...)
	request = appendAddress(request, unix.RTA_DST, p.to)
	request = appendAddress(request, unix.RTA_SRC, p.from)
	request = native.AppendUint32(appendAttributeHeader(request, unix.RTA_OIF, 4), device)
	reply, err := n.ask(unix.RTM_GETROUTE, request)
	if err != nil || reply[typeAt] != unix.RTN_UNICAST {
		return netip.Addr{}, 0
	}
	hop := p.to
	for rest := reply[unix.SizeofRtMsg:]; len(rest) >= unix.SizeofRtAttr; {
		length := int(native.Uint16(rest))
		if length < unix.SizeofRtAttr || length > len(rest) {
			break
		}
		value := rest[unix.SizeofRtAttr:length]
		switch native.Uint16(rest[2:]) {
		case unix.RTA_OIF:
			device = native.Uint32(value)
		case unix.RTA_GATEWAY:
			hop, _ = netip.AddrFromSlice(value)
		case unix.RTA_VIA: // a gateway of the other family, after two bytes that name the family
			hop, _ = netip.AddrFromSlice(value[2:])
		}
		padded := (length + 3) &^ 3
		rest = rest[min(padded, len(rest)):]
	}
	return hop, device
}

// neighbourState returns one of the NUD states. The request needs Linux 5.0.
func (n *neighbours) neighbourState(hop netip.Addr, device uint32) (uint16, error) {
	const deviceAt, stateAt = 4, 8 // in struct ndmsg
	var neighbour [unix.SizeofNdMsg]byte
	neighbour[0] = addressFamily(hop)
	native.PutUint32(neighbour[deviceAt:], device)
	request := append(n.request[:unix.SizeofNlMsghdr], neighbour[:]...)
	reply, err := n.ask(unix.RTM_GETNEIGH, appendAddress(request, unix.NDA_DST, hop))
	if err != nil {
		return 0, err
	}
	return native.Uint16(reply[stateAt:]), nil
}

// ask fills in the header of a request, and returns the reply without its own. The kernel
// answers during the write, so the read does not wait.
func (n *neighbours) ask(kind uint16, request []byte) ([]byte, error) {
	const typeAt, flagsAt = 4, 6 // in struct nlmsghdr
	native.PutUint32(request, uint32(len(request)))
	native.PutUint16(request[typeAt:], kind)
	native.PutUint16(request[flagsAt:], unix.NLM_F_REQUEST)
	if _, err := unix.Write(n.fd, request); err != nil {
		return nil, err
	}
	size, err := unix.Read(n.fd, n.reply[:])
	if err != nil {
		return nil, err
	}
	reply := n.reply[unix.SizeofNlMsghdr:size]
	if native.Uint16(n.reply[typeAt:]) == unix.NLMSG_ERROR {
		return nil, unix.Errno(-int32(native.Uint32(reply)))
	}
	return reply, nil
}

func addressFamily(addr netip.Addr) byte {
	if addr.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

func appendAttributeHeader(b []byte, kind uint16, size int) []byte {
	return native.AppendUint16(native.AppendUint16(b, uint16(unix.SizeofRtAttr+size)), kind)
}

func appendAddress(b []byte, kind uint16, addr netip.Addr) []byte {
	size := addr.BitLen() / 8
	bytes := addr.As16()
	return append(appendAttributeHeader(b, kind, size), bytes[16-size:]...)
}
