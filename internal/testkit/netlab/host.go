package netlab

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync/atomic"
)

// Host is a network namespace.
type Host struct {
	lab        *Lab
	name       string
	namespace  string
	interfaces int
	// pingers counts the pings that were ever started, and pinging those that still run.
	pingers, pinging atomic.Int32
}

// IP runs the ip command with the formatted words, and returns its output.
func (h *Host) IP(format string, args ...any) string {
	h.lab.t.Helper()
	return h.Run(h.lab.ip, strings.Fields(fmt.Sprintf(format, args...))...)
}

// AddAddress gives a device an address such as "192.0.2.1/24".
func (h *Host) AddAddress(device, address string) {
	h.lab.t.Helper()
	if strings.Contains(address, ":") {
		address += " nodad"
	}
	h.IP("address add %s dev %s", address, device)
}

// MoveDevice gives a device to another host, where it is down and has no address.
func (h *Host) MoveDevice(device string, to *Host) {
	h.lab.t.Helper()
	h.IP("link set %s netns %s", device, to.namespace)
}

// Sysctl sets a network setting such as "net.ipv4.ip_forward".
func (h *Host) Sysctl(name, value string) {
	h.lab.t.Helper()
	if !strings.HasPrefix(name, "net.") {
		h.lab.t.Fatalf("%s is a setting of the whole machine, not of host %s", name, h.name)
	}
	h.must(h.Enter(func() error {
		return os.WriteFile("/proc/sys/"+strings.ReplaceAll(name, ".", "/"), []byte(value), 0)
	}))
}

// Forward makes the host a router in both families.
func (h *Host) Forward() {
	h.lab.t.Helper()
	h.Sysctl("net.ipv4.ip_forward", "1")
	h.Sysctl("net.ipv6.conf.all.forwarding", "1")
}

// ListenUDP opens a socket in the host, at an address such as "192.0.2.1:4341".
func (h *Host) ListenUDP(address string) (conn *net.UDPConn) {
	h.lab.t.Helper()
	at, err := netip.ParseAddrPort(address)
	h.must(err)
	h.must(h.Enter(func() (err error) {
		conn, err = net.ListenUDP(inFamily("udp", at), net.UDPAddrFromAddrPort(at))
		return err
	}))
	h.lab.t.Cleanup(func() { conn.Close() })
	return conn
}

// ListenTCP opens a listener in the host, at an address such as "192.0.2.1:80".
func (h *Host) ListenTCP(address string) (listener net.Listener) {
	h.lab.t.Helper()
	at, err := netip.ParseAddrPort(address)
	h.must(err)
	h.must(h.Enter(func() (err error) {
		listener, err = net.Listen(inFamily("tcp", at), address)
		return err
	}))
	h.lab.t.Cleanup(func() { listener.Close() })
	return listener
}

func inFamily(protocol string, at netip.AddrPort) string {
	if at.Addr().Is4() {
		return protocol + "4"
	}
	return protocol + "6"
}

// DialContext connects from the host, and fits http.Transport. It takes no
// names, because they would be resolved and dialled outside the lab.
func (h *Host) DialContext(ctx context.Context, network, address string) (conn net.Conn, err error) {
	if _, err := netip.ParseAddrPort(address); err != nil {
		return nil, fmt.Errorf("dial %s: want an IP address and port: %w", address, err)
	}
	err = h.Enter(func() (err error) {
		conn, err = (&net.Dialer{Timeout: patience}).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// waitUp is needed because the kernel takes note of a carrier a little later.
func (h *Host) waitUp(device string) {
	h.lab.t.Helper()
	waitFor(h.lab.t, device+" of "+h.name+" to come up", func() bool {
		return strings.Contains(h.IP("link show %s", device), "state UP")
	})
}

func (h *Host) must(err error) {
	h.lab.t.Helper()
	if err != nil {
		h.lab.t.Fatalf("host %s: %v", h.name, err)
	}
}
