package device

import (
	"errors"
	"fmt"
	"log/slog"
	"unsafe"

	"golang.org/x/sys/unix"
)

// native holds send-only raw sockets, or -1. They are bound to the RLOC's
// interface, so that a packet is not routed back into the tunnel.
type native struct{ v4, v6 int }

func (n *native) open(u underlay, log *slog.Logger) (err error) {
	n.v4, err = openRaw(unix.AF_INET, u.interfaceFor(true))
	if err == nil {
		n.v6, err = openRaw(unix.AF_INET6, u.interfaceFor(false))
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

func openRaw(domain int, device string) (int, error) {
	fd, err := unix.Socket(domain, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.IPPROTO_RAW)
	if err != nil {
		return -1, err
	}
	if err := unix.BindToDevice(fd, device); err != nil {
		unix.Close(fd)
		return -1, err
	}
	return fd, nil
}

func (n *native) close() (err error) {
	for _, fd := range []int{n.v4, n.v6} {
		if fd >= 0 {
			err = errors.Join(err, unix.Close(fd))
		}
	}
	*n = native{-1, -1}
	return err
}

// Forward sends an IP packet as it is, and reports whether it went.
func (t *Tunnel) Forward(packet []byte) bool {
	switch {
	case len(packet) >= 20 && packet[0]>>4 == 4:
		to := unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: [4]byte(packet[16:])}
		return sendTo(t.native.v4, packet, unsafe.Pointer(&to), unsafe.Sizeof(to))
	case len(packet) >= 40 && packet[0]>>4 == 6:
		to := unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: [16]byte(packet[24:])}
		return sendTo(t.native.v6, packet, unsafe.Pointer(&to), unsafe.Sizeof(to))
	}
	return false
}

// sendTo does not allocate, unlike unix.Sendto.
func sendTo(fd int, packet []byte, to unsafe.Pointer, size uintptr) bool {
	if fd < 0 {
		return false
	}
	_, _, errno := unix.Syscall6(unix.SYS_SENDTO, uintptr(fd),
		uintptr(unsafe.Pointer(&packet[0])), uintptr(len(packet)), 0, uintptr(to), size)
	return errno == 0
}
