package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/upgrade"
	"github.com/lispms/lispms/lisp"
)

// socketBuffer is asked for in each direction. It is a limit, not a reservation.
const socketBuffer = 8 << 20

// socket is a non-blocking UDP socket of one family. Sending uses the bare
// descriptor, since package net would take a lock for it.
type socket struct {
	fd    int
	addr  netip.AddrPort
	index int // in Sockets.all
	// kept passes it on in an upgrade. Its worker holds that lock for each batch.
	kept    *upgrade.Descriptor
	purpose purpose
	// file and poller are set on listeners, which wait in the runtime's poller.
	file   *os.File
	poller syscall.RawConn
	// fragmenting has the same port and takes what is too big to go with DF.
	fragmenting *socket
	// hearsICMP says that a send may fail with the error of an earlier one.
	hearsICMP bool
	reserve   reserve

	mu          sync.Mutex
	kernelDrops uint32 // as last read
	// ttl and tos are the socket's IPv4 settings, for the portable sender.
	ttl, tos, defaultTTL int
}

type option struct{ level, name, value int }

func (o option) set(fd int) error {
	err := unix.SetsockoptInt(fd, o.level, o.name, o.value)
	// Without CAP_NET_RAW, Linux refuses to bind an inherited socket even to the interface that it has.
	if err != nil && !o.isSet(fd) {
		return fmt.Errorf("set socket option %d at level %d: %w", o.name, o.level, err)
	}
	return nil
}

func (o option) isSet(fd int) bool {
	value, err := unix.GetsockoptInt(fd, o.level, o.name)
	return err == nil && value == o.value
}

func listenerOptions(plane lisp.Plane, addr netip.Addr) []option {
	level := unix.IPPROTO_IP
	ttl := unix.IP_RECVTTL
	tos := unix.IP_RECVTOS
	destination := unix.IP_PKTINFO
	if addr.Is6() {
		level = unix.IPPROTO_IPV6
		ttl = unix.IPV6_RECVHOPLIMIT
		tos = unix.IPV6_RECVTCLASS
		destination = unix.IPV6_RECVPKTINFO
	}
	options := []option{{level, ttl, 1}, {level, tos, 1}}
	if addr.IsUnspecified() {
		options = append(options, option{level, destination, 1})
	}
	if plane == lisp.DataPlane {
		return append(options, dataListenerOptions(addr)...)
	}
	return append(options, controlOptions(addr)...)
}

func bindNewSocket(at netip.AddrPort, options []option) (*socket, error) {
	domain := unix.AF_INET
	if at.Addr().Is6() {
		domain = unix.AF_INET6
		options = append(options, option{unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1})
	}
	// macOS cannot make a socket and mark it close-on-exec in one call.
	syscall.ForkLock.RLock()
	fd, err := unix.Socket(domain, unix.SOCK_DGRAM, unix.IPPROTO_UDP)
	if err == nil {
		unix.CloseOnExec(fd)
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, err
	}
	sock := &socket{fd: fd}
	if err := sock.bind(at, options); err != nil {
		_ = sock.close()
		return nil, err
	}
	return sock, nil
}

func (k *socket) configure(options []option) error {
	if err := unix.SetNonblock(k.fd, true); err != nil {
		return err
	}
	for _, o := range options {
		if err := o.set(k.fd); err != nil {
			return err
		}
	}
	growBuffers(k.fd)
	return nil
}

func (k *socket) bind(at netip.AddrPort, options []option) error {
	if err := k.configure(options); err != nil {
		return err
	}
	address := toSockaddr(at)
	v6, isV6 := address.(*unix.SockaddrInet6)
	if isV6 && at.Addr().Zone() != "" {
		zone, err := zoneIndex(at.Addr().Zone())
		if err != nil {
			return err
		}
		v6.ZoneId = zone
	}
	if err := unix.Bind(k.fd, address); err != nil {
		return err
	}
	return k.readBinding(at)
}

func (k *socket) readBinding(at netip.AddrPort) error {
	bound, err := unix.Getsockname(k.fd)
	if err != nil {
		return err
	}
	k.addr = netip.AddrPortFrom(at.Addr(), fromSockaddr(bound).Port())
	if at.Addr().Is4() {
		k.defaultTTL, err = unix.GetsockoptInt(k.fd, unix.IPPROTO_IP, unix.IP_TTL)
		k.ttl = k.defaultTTL
	}
	return err
}

// twin binds another socket to k's port, by setting the option share on both.
func (k *socket) twin(share int, options []option) (*socket, error) {
	shared := option{unix.SOL_SOCKET, share, 1}
	if err := shared.set(k.fd); err != nil {
		return nil, err
	}
	return bindSocket(k.purpose, k.addr, append(options, shared))
}

func (k *socket) startPolling() (err error) {
	k.file = os.NewFile(uintptr(k.fd), k.addr.String())
	k.poller, err = k.file.SyscallConn()
	return err
}

// interrupt makes this and every later read fail, and leaves sending possible.
func (k *socket) interrupt() error {
	if k.file == nil {
		return nil
	}
	return k.file.SetReadDeadline(time.Unix(1, 0))
}

func (k *socket) close() error {
	k.kept.Forget()
	if k.file != nil {
		return k.file.Close()
	}
	return unix.Close(k.fd)
}

func zoneIndex(zone string) (uint32, error) {
	if device, err := net.InterfaceByName(zone); err == nil {
		return uint32(device.Index), nil
	}
	if index, err := strconv.ParseUint(zone, 10, 32); err == nil {
		return uint32(index), nil
	}
	return 0, errors.New("this host has no such interface")
}

func toSockaddr(a netip.AddrPort) unix.Sockaddr {
	addr := a.Addr().Unmap()
	if addr.Is4() {
		return &unix.SockaddrInet4{Addr: addr.As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port())}
}

func fromSockaddr(a unix.Sockaddr) netip.AddrPort {
	switch a := a.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(a.Addr), uint16(a.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(a.Addr).Unmap(), uint16(a.Port))
	}
	return netip.AddrPort{}
}
