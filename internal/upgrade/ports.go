package upgrade

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// port is what a socket occupies.
type port struct {
	// Network is "udp" or "tcp".
	Network string
	At      netip.AddrPort
	// BothFamilies marks an IPv6 wildcard that takes IPv4 too.
	BothFamilies bool
}

func portOf(fd int) port {
	p := port{Network: "udp"}
	kind, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE) // a device fails again below
	if kind == unix.SOCK_STREAM {
		p.Network = "tcp"
	}
	bound, _ := unix.Getsockname(fd)
	switch bound := bound.(type) {
	case *unix.SockaddrInet4:
		p.At = netip.AddrPortFrom(netip.AddrFrom4(bound.Addr), uint16(bound.Port))
	case *unix.SockaddrInet6:
		p.At = netip.AddrPortFrom(netip.AddrFrom16(bound.Addr).Unmap(), uint16(bound.Port))
		onlyIPv6, _ := unix.GetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY)
		p.BothFamilies = onlyIPv6 == 0 && p.At.Addr().IsUnspecified()
	default:
		return port{}
	}
	return p
}

// covers reports whether p occupies all that other does.
func (p port) covers(other port) bool {
	if p.Network != other.Network || p.At.Port() != other.At.Port() {
		return false
	}
	own, theirs := p.At.Addr().WithZone(""), other.At.Addr().WithZone("")
	return own == theirs || p.BothFamilies || own.IsUnspecified() && own.Is4() == theirs.Is4()
}

func (p port) overlaps(other port) bool { return p.covers(other) || other.covers(p) }

// portsFor returns what a listener needs. The zero address is the wildcard of both families.
func portsFor(network string, at netip.AddrPort) []port {
	if at.Addr().IsValid() {
		return []port{{Network: network, At: netip.AddrPortFrom(at.Addr().Unmap(), at.Port())}}
	}
	return []port{
		{Network: network, At: netip.AddrPortFrom(netip.IPv4Unspecified(), at.Port())},
		{Network: network, At: netip.AddrPortFrom(netip.IPv6Unspecified(), at.Port())},
	}
}

// FreePort closes the inherited sockets that are in the way of a new one, such as a wildcard
// that the configuration has narrowed. network is "udp" or "tcp".
func FreePort(network string, at netip.AddrPort) {
	wanted := portsFor(network, at)
	closeInherited(func(d inherited) bool { return slices.ContainsFunc(wanted, d.Port.overlaps) })
}

// PortCheck finds out in a trial whether the new program will get its ports.
type PortCheck struct{ wanted []port }

// Add checks one more listener. network is "udp" or "tcp", and the zero address is the wildcard of both families.
func (c *PortCheck) Add(network string, at netip.AddrPort) error {
	for _, p := range portsFor(network, at) {
		if at.Port() != 0 && slices.ContainsFunc(c.wanted, p.overlaps) {
			return fmt.Errorf("two listeners want %s port %d", network, at.Port())
		}
		c.wanted = append(c.wanted, p)
		err := p.check()
		lacksIPv6 := errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.EADDRNOTAVAIL)
		if err != nil && (at.Addr().IsValid() || !lacksIPv6) {
			return err
		}
	}
	return nil
}

func (p port) check() error {
	// The old program's own address may have left the host. Its socket is still good.
	if slices.ContainsFunc(trial.Descriptors, func(d inherited) bool { return d.Port == p }) {
		return nil
	}
	err := p.bindOnce()
	if !errors.Is(err, unix.EADDRINUSE) {
		return err
	}
	if slices.ContainsFunc(trial.Descriptors, func(d inherited) bool { return d.Port.covers(p) }) {
		return nil
	}
	// While the old program has the port on one address, nothing shows who has it on the others.
	if slices.ContainsFunc(trial.Descriptors, func(d inherited) bool { return p.covers(d.Port) }) {
		return fmt.Errorf("widening %s port %d from one address to all needs a restart", p.Network, p.At.Port())
	}
	return err
}

func (p port) bindOnce() (err error) {
	family := "6"
	if p.At.Addr().Is4() {
		family = "4"
	}
	var socket io.Closer
	if p.Network == "tcp" {
		socket, err = net.Listen(p.Network+family, p.At.String())
	} else {
		socket, err = net.ListenPacket(p.Network+family, p.At.String())
	}
	if err != nil {
		return err
	}
	return socket.Close()
}
