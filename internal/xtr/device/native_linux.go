package device

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// native holds a raw socket for each IP version.
type native struct{ v4, v6 rawSocket }

// rawSocket only sends. It is bound to an uplink, so that a packet is not routed back into the tunnel.
type rawSocket struct {
	fd     int
	isOpen bool
	// link and source are what it is bound to.
	link   int
	source netip.Addr
	// usable means that it is bound to an uplink that works.
	usable atomic.Bool
}

func (n *native) open(log *slog.Logger) error {
	err := n.v4.open(unix.AF_INET)
	if err == nil {
		err = n.v6.open(unix.AF_INET6)
	}
	switch {
	case errors.Is(err, unix.EPERM):
		log.Warn("native forwarding is off, since it needs CAP_NET_RAW: " +
			"packets for destinations outside LISP are dropped unless proxy_etrs is set")
	case err != nil && !errors.Is(err, unix.EAFNOSUPPORT):
		return fmt.Errorf("opening a raw socket for native forwarding: %w", err)
	}
	return nil
}

func (r *rawSocket) open(domain int) (err error) {
	r.fd, err = unix.Socket(domain, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_RAW)
	r.isOpen = err == nil
	return err
}

func (n *native) close() error { return errors.Join(n.v4.close(), n.v6.close()) }

func (r *rawSocket) close() error {
	if !r.isOpen {
		return nil
	}
	r.isOpen = false
	r.usable.Store(false)
	return unix.Close(r.fd)
}

// ForwardFrom makes Forward use the uplink of the first of the RLOCs that has the
// packet's IP version, or else of the first RLOC. With no RLOC, Forward drops.
func (t *Tunnel) ForwardFrom(rlocs []netip.Addr) error {
	return errors.Join(
		t.native.v4.bind(t.underlay.choose(rlocs, netip.IPv4Unspecified())),
		t.native.v6.bind(t.underlay.choose(rlocs, netip.IPv6Unspecified())),
	)
}

// choose returns an interface, or zero, and its RLOC if that is of the same IP version as unspecified.
func (u underlay) choose(rlocs []netip.Addr, unspecified netip.Addr) (link int, source netip.Addr) {
	for _, up := range u {
		if !slices.Contains(rlocs, up.Addr) {
			continue
		}
		if up.Addr.Is4() == unspecified.Is4() {
			return up.link, up.Addr
		}
		link = cmp.Or(link, up.link)
	}
	return link, unspecified
}

// bind takes a source only so that the host's source rules apply. A packet keeps its own.
func (r *rawSocket) bind(link int, source netip.Addr) error {
	if !r.isOpen || r.usable.Load() && link == r.link && source == r.source {
		return nil
	}
	r.link = link
	r.source = source
	if link == 0 {
		r.usable.Store(false)
		return nil
	}
	var address unix.Sockaddr = &unix.SockaddrInet6{Addr: source.As16()}
	if source.Is4() {
		address = &unix.SockaddrInet4{Addr: source.As4()}
	}
	err := cmp.Or(unix.SetsockoptInt(r.fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, link), unix.Bind(r.fd, address))
	r.usable.Store(err == nil)
	return err
}

// Forward sends an IP packet as it is, and reports whether it went.
func (t *Tunnel) Forward(packet []byte) bool {
	switch {
	case len(packet) >= 20 && packet[0]>>4 == 4:
		to := unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: [4]byte(packet[16:])}
		return t.native.v4.sendTo(packet, unsafe.Pointer(&to), unsafe.Sizeof(to))
	case len(packet) >= 40 && packet[0]>>4 == 6:
		to := unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: [16]byte(packet[24:])}
		return t.native.v6.sendTo(packet, unsafe.Pointer(&to), unsafe.Sizeof(to))
	}
	return false
}

// sendTo does not allocate, unlike unix.Sendto.
func (r *rawSocket) sendTo(packet []byte, to unsafe.Pointer, size uintptr) bool {
	if !r.usable.Load() {
		return false
	}
	_, _, errno := unix.Syscall6(unix.SYS_SENDTO, uintptr(r.fd),
		uintptr(unsafe.Pointer(&packet[0])), uintptr(len(packet)), 0, uintptr(to), size)
	return errno == 0
}
