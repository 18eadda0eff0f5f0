package listen

import (
	"net"
	"net/netip"

	"github.com/lispms/lispms/internal/upgrade"
)

// resolve turns every form of a wildcard into the zero address, which stands for both families.
func resolve(address string) (netip.AddrPort, error) {
	resolved, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	at := resolved.AddrPort()
	addr := at.Addr().Unmap()
	if addr.IsUnspecified() {
		addr = netip.Addr{}
	}
	return netip.AddrPortFrom(addr, at.Port()), nil
}

func openSocket(address string, onDrain func(draining bool)) (net.Listener, error) {
	at, err := resolve(address)
	if err != nil {
		return nil, err
	}
	return upgrade.ListenTCP("admin", at, onDrain)
}

// CheckPort returns why an upgrade could not listen on an address, or nil.
func CheckPort(ports *upgrade.PortCheck, address string) error {
	at, err := resolve(address)
	if err != nil {
		return err
	}
	return ports.Add("tcp", at)
}
