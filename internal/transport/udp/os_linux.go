package udp

import (
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	haveErrorQueue = true
	sharePoolPort  = unix.SO_REUSEADDR
	receivedTTL    = unix.IP_TTL
	receivedTOS    = unix.IP_TOS

	receivedSegmentSize = unix.UDP_GRO
	sentSegmentSize     = unix.UDP_SEGMENT

	// maxDrain bounds one reading of a socket's error queue.
	maxDrain = 1024
)

// controlOptions clears DF, so that a big message also passes a narrow link.
func controlOptions(addr netip.Addr) []option {
	if addr.Is6() {
		return nil
	}
	return []option{{unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT}}
}

// dataListenerOptions accepts a zero UDP checksum over IPv6 (RFC 9300 §5.3).
func dataListenerOptions(addr netip.Addr) []option {
	if addr.Is4() {
		return nil
	}
	return []option{{unix.IPPROTO_UDP, unix.UDP_NO_CHECK6_RX, 1}}
}

func poolOptions(addr netip.Addr, fragment bool) []option {
	// The modes have the same values in both families.
	mode := unix.IP_PMTUDISC_DO
	if fragment {
		mode = unix.IP_PMTUDISC_WANT
	}
	if addr.Is4() {
		return []option{{unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, mode}, {unix.IPPROTO_IP, unix.IP_RECVERR, 1}}
	}
	return []option{{unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, mode}, {unix.IPPROTO_IPV6, unix.IPV6_RECVERR, 1}}
}

// growBuffers goes past the system's limit if it has the privilege, and up to
// the limit if not.
func growBuffers(fd int) {
	for _, names := range [][2]int{{unix.SO_RCVBUFFORCE, unix.SO_RCVBUF}, {unix.SO_SNDBUFFORCE, unix.SO_SNDBUF}} {
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, names[0], socketBuffer) != nil {
			_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, names[1], socketBuffer)
		}
	}
}

// refuseInput drops all that arrives at a send-only socket. Otherwise strangers
// could fill its receive buffer, and leave no room for ICMP errors.
func refuseInput(fd int) error {
	dropAll := unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: 1, Filter: &dropAll})
}

// receiveDrops reads the socket's drop counter, which SO_RXQ_OVFL would attach
// to every datagram.
func receiveDrops(fd int) (drops uint32, ok bool) {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, errno := unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return info[unix.SK_MEMINFO_DROPS], errno == 0
}

// drainErrors empties the socket's error queue and counts the losses that ICMP
// reported. It says whether it found ICMP errors, and errors of this host's own.
func (s *Sockets) drainErrors(fd int) (icmp, local bool) {
	var report struct {
		header unix.Cmsghdr
		err    unix.SockExtendedErr
		_      unix.RawSockaddrInet6 // the sender of the ICMP message
	}
	var to unix.RawSockaddrInet6 // the destination of the datagram that failed
	for range maxDrain {
		message := unix.Msghdr{
			Name:    (*byte)(unsafe.Pointer(&to)),
			Namelen: unix.SizeofSockaddrInet6,
			Control: (*byte)(unsafe.Pointer(&report)),
		}
		message.SetControllen(int(unsafe.Sizeof(report)))
		_, _, failure := unix.RawSyscall(unix.SYS_RECVMSG,
			uintptr(fd), uintptr(unsafe.Pointer(&message)), unix.MSG_ERRQUEUE)
		if failure != 0 {
			break
		}
		errno := unix.Errno(report.err.Errno)
		if errno == unix.EMSGSIZE && s.onTooBig != nil && report.err.Info != 0 && message.Namelen != 0 {
			s.onTooBig(addrOf(&to), int(report.err.Info))
		}
		if report.err.Origin == unix.SO_EE_ORIGIN_LOCAL {
			local = true
			continue
		}
		icmp = true
		switch {
		case errno == unix.EMSGSIZE:
			s.counters.tooBig.Add(1)
		case isUnreachable(errno):
			s.counters.noRoute.Add(1)
		}
	}
	return icmp, local
}

// sendSegments has the kernel cut one buffer into datagrams of a size.
func sendSegments(fd int, messages []byte, size int, to netip.AddrPort) error {
	var control controlBuffer
	return unix.Sendmsg(fd, messages, control.encode(to.Addr().Is4(), netip.Addr{}, 0, 0, size), toSockaddr(to), 0)
}

func interfaceOption(_ netip.Addr, index int) option {
	return option{unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, index}
}
