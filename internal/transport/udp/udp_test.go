package udp

import (
	"bytes"
	"net"
	"net/netip"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

const patience = 10 * time.Second

var (
	loopback4 = netip.MustParseAddr("127.0.0.1")
	loopback6 = netip.IPv6Loopback()
)

func bothWays(t *testing.T, test func(t *testing.T, portable bool)) {
	t.Run("native", func(t *testing.T) { test(t, false) })
	t.Run("portable", func(t *testing.T) { test(t, true) })
}

// loopbacks leaves out IPv6 on a host without it.
func loopbacks() []netip.Addr {
	conn, err := net.ListenPacket("udp6", "[::1]:0")
	if err != nil {
		return []netip.Addr{loopback4}
	}
	conn.Close()
	return []netip.Addr{loopback4, loopback6}
}

func on(addrs ...netip.Addr) (listens []transport.Listen) {
	for _, addr := range addrs {
		listens = append(listens, transport.Listen{Addr: addr})
	}
	return listens
}

func open(t testing.TB, cfg Config) *Sockets {
	t.Helper()
	s, err := openSockets(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	return s
}

// inbox holds copies of what a set of sockets received.
type inbox chan lisp.Datagram

func collectFrom(s *Sockets) inbox {
	box := make(inbox, 4096)
	s.Serve(func(lisp.Plane) transport.Handler {
		return func(in []lisp.Datagram, _ time.Time, _ *lisp.Batch) {
			for _, d := range in {
				d.Payload = bytes.Clone(d.Payload)
				select {
				case box <- d:
				default:
				}
			}
		}
	})
	return box
}

func (box inbox) next(t *testing.T) lisp.Datagram {
	t.Helper()
	select {
	case d := <-box:
		return d
	case <-time.After(patience):
		t.Fatal("no datagram arrived")
		return lisp.Datagram{}
	}
}

// peer opens a single socket at addr.
func peer(t *testing.T, addr netip.Addr) (*Sockets, netip.AddrPort, inbox) {
	t.Helper()
	s := open(t, Config{Control: on(addr), Workers: 1})
	return s, s.Addrs(lisp.ControlPlane)[0], collectFrom(s)
}

func send(s *Sockets, datagrams ...lisp.Datagram) {
	s.NewSender().Send(&lisp.Batch{Datagrams: datagrams})
}

func echo(lisp.Plane) transport.Handler {
	return func(in []lisp.Datagram, _ time.Time, out *lisp.Batch) {
		for _, d := range in {
			out.Add(d)
		}
	}
}

func TestEchoOnAWildcardKeepsAddressTTLAndTOS(t *testing.T) {
	bothWays(t, func(t *testing.T, portable bool) {
		s := open(t, Config{Control: []transport.Listen{{}}, Data: []transport.Listen{{}}, portable: portable})
		s.Serve(echo)
		targets := loopbacks()
		if runtime.GOOS == "linux" {
			targets = append(targets, netip.MustParseAddr("127.0.0.2"))
		}
		for _, target := range targets {
			client, clientAddr, box := peer(t, loopbacks()[familyOf(target)])
			for _, plane := range []lisp.Plane{lisp.ControlPlane, lisp.DataPlane} {
				to := netip.AddrPortFrom(target, s.Addrs(plane)[0].Port())
				for _, want := range []lisp.Datagram{
					{Payload: []byte("small"), TTL: 7, TOS: 0xb9},
					{Payload: bytes.Repeat([]byte("large"), 13100), TTL: 255},
				} {
					want.Remote = to
					send(client, want)
					got := box.next(t)
					if !bytes.Equal(got.Payload, want.Payload) || got.TTL != want.TTL || got.TOS != want.TOS || got.Local != clientAddr {
						t.Errorf("%v: %d bytes at %v, TTL %d, TOS %#x", to, len(got.Payload), got.Local, got.TTL, got.TOS)
					}
					if got.Remote != to {
						t.Errorf("plane %d: sent to %v, answered from %v", plane, to, got.Remote)
					}
				}
			}
		}
	})
}

func TestSendingInAnotherFamilyThanReceived(t *testing.T) {
	bothWays(t, func(t *testing.T, portable bool) {
		addrs := loopbacks()
		s := open(t, Config{Control: on(addrs...), Data: on(addrs...), portable: portable})
		for i, addr := range addrs {
			_, to, box := peer(t, addr)
			for _, plane := range []lisp.Plane{lisp.ControlPlane, lisp.DataPlane} {
				send(s, lisp.Datagram{Payload: []byte("x"), Local: s.Addrs(plane)[len(addrs)-1-i], Remote: to, Plane: plane, TTL: 9, TOS: 2})
				if got := box.next(t); got.Remote.Addr() != addr || got.TTL != 9 || got.TOS != 2 {
					t.Errorf("plane %d to %v: got %+v", plane, to, got)
				}
			}
		}
	})
}

func TestControlLeavesFromTheListenerAskedFor(t *testing.T) {
	s := open(t, Config{Control: on(loopback4, loopback4)})
	_, to, box := peer(t, loopback4)
	addrs := s.Addrs(lisp.ControlPlane)
	for local, want := range map[netip.AddrPort]netip.AddrPort{
		addrs[1]:                               addrs[1],
		{}:                                     addrs[0],
		netip.AddrPortFrom(loopback4, 0):       addrs[0],
		netip.MustParseAddrPort("224.0.0.1:0"): addrs[0],
	} {
		send(s, lisp.Datagram{Payload: []byte("x"), Local: local, Remote: to})
		if got := box.next(t).Remote; got != want {
			t.Errorf("asked for %v: came from %v, want %v", local, got, want)
		}
	}
}

func TestFlowsKeepTheirPortAndOrder(t *testing.T) {
	bothWays(t, func(t *testing.T, portable bool) {
		s := open(t, Config{Control: on(loopback4), Data: on(loopback4), portable: portable})
		_, to, box := peer(t, loopback4)
		var datagrams []lisp.Datagram
		var sent, received [poolSize]byte
		for i := range 200 {
			// Flow 0 gets more than one system call can take.
			flow := i % 2 * (i / 2 % poolSize)
			datagrams = append(datagrams, lisp.Datagram{Payload: []byte{byte(flow), sent[flow]}, Remote: to, Plane: lisp.DataPlane, Flow: uint32(flow)})
			sent[flow]++
		}
		send(s, datagrams...)
		flowOf := map[uint16]byte{}
		for range datagrams {
			d := box.next(t)
			flow, sequence := d.Payload[0], d.Payload[1]
			if known, ok := flowOf[d.Remote.Port()]; ok && known != flow || sequence != received[flow] {
				t.Fatalf("flow %d: got packet %d, want %d; its port was used by flow %d", flow, sequence, received[flow], known)
			}
			flowOf[d.Remote.Port()] = flow
			received[flow]++
		}
		if len(flowOf) != poolSize {
			t.Errorf("%d source ports, want %d", len(flowOf), poolSize)
		}
	})
}

func TestFailuresAreCountedAndCostNoOtherDatagram(t *testing.T) {
	bothWays(t, func(t *testing.T, portable bool) {
		for _, plane := range []lisp.Plane{lisp.ControlPlane, lisp.DataPlane} {
			s := open(t, Config{Control: on(loopback4), Data: on(loopback4), portable: portable})
			_, to, box := peer(t, loopback4)
			gone, closedPort, _ := peer(t, loopback4)
			gone.Close()
			var datagrams []lisp.Datagram
			for i, bad := range []lisp.Datagram{
				{Remote: closedPort},
				{Remote: to, Payload: make([]byte, 70000)},
				{Remote: netip.AddrPortFrom(loopback6, to.Port())},
				{},
				{Remote: closedPort},
			} {
				bad.Plane = plane
				datagrams = append(datagrams, bad, lisp.Datagram{Payload: []byte{byte(i)}, Remote: to, Plane: plane})
			}
			send(s, datagrams...)
			// One at a time, an ICMP error meets the start of the next call.
			for _, d := range datagrams {
				send(s, d)
			}
			for i := range 10 {
				if got := box.next(t).Payload[0]; got != byte(i%5) {
					t.Fatalf("plane %d: got datagram %d, want %d", plane, got, i%5)
				}
			}
			if got, want := s.Stats(), (transport.Stats{TooBig: 2, NoRoute: 4}); got != want {
				t.Errorf("plane %d: got %+v, want %+v", plane, got, want)
			}
		}
	})
}

func TestAPortIsNotSharedWithAnotherServer(t *testing.T) {
	for _, addr := range []netip.Addr{{}, loopback4} {
		first := open(t, Config{Control: on(addr), Workers: 3})
		taken := transport.Listen{Addr: addr, Port: first.Addrs(lisp.ControlPlane)[0].Port()}
		again := Config{Control: []transport.Listen{taken}, Workers: 3}
		if s, err := openSockets(again); err == nil {
			s.Close()
			t.Fatalf("%v was bound twice", addr)
		} else if !strings.Contains(err.Error(), "already in use") {
			t.Errorf("unclear error: %v", err)
		}
		first.Close()
		open(t, again)
	}
}

func TestCanSend(t *testing.T) {
	wildcard := open(t, Config{Control: on(netip.IPv4Unspecified()), Data: on(netip.IPv4Unspecified())})
	specific := open(t, Config{Control: on(loopback4)})
	host := func(prefix string) *hostAddrs {
		ip, network, _ := net.ParseCIDR(prefix)
		return newHostAddrs([]net.Addr{&net.IPNet{IP: ip, Mask: network.Mask}})
	}
	// Closing stops the refresh that would replace these views of the host.
	wildcard.Close()
	specific.Close()
	connected, linkOnly := host("192.0.2.1/24"), host("169.254.0.1/16")
	control, data := wildcard.Addrs(lisp.ControlPlane)[0].Port(), wildcard.Addrs(lisp.DataPlane)[0].Port()
	own := specific.Addrs(lisp.ControlPlane)[0].Port()
	for _, c := range []struct {
		s     *Sockets
		host  *hostAddrs
		plane lisp.Plane
		addr  string
		port  uint16
		want  bool
	}{
		{wildcard, connected, lisp.DataPlane, "192.0.2.9", data, true},
		{wildcard, connected, lisp.DataPlane, "192.0.2.1", 9, true},
		{wildcard, connected, lisp.DataPlane, "192.0.2.1", data, false},
		{wildcard, connected, lisp.DataPlane, "::ffff:192.0.2.1", data, false},
		{wildcard, connected, lisp.DataPlane, "192.0.2.1", control, false},
		{wildcard, connected, lisp.ControlPlane, "127.9.9.9", data, false},
		{wildcard, connected, lisp.ControlPlane, "0.0.0.0", control, false},
		{wildcard, connected, lisp.DataPlane, "2001:db8::1", 9, false},
		{wildcard, linkOnly, lisp.DataPlane, "192.0.2.9", 9, false},
		{wildcard, linkOnly, lisp.DataPlane, "127.0.0.1", 9, true},
		{specific, connected, lisp.ControlPlane, "127.0.0.1", own, false},
		{specific, connected, lisp.ControlPlane, "127.0.0.2", own, true},
		{specific, connected, lisp.ControlPlane, "192.0.2.9", 9, false},
		{specific, connected, lisp.DataPlane, "127.0.0.1", 9, false},
	} {
		c.s.host.Store(c.host)
		to := netip.AddrPortFrom(netip.MustParseAddr(c.addr), c.port)
		if got := c.s.CanSend(c.plane, to); got != c.want {
			t.Errorf("listening on %v: CanSend(%d, %v) = %v", c.s.Addrs(lisp.ControlPlane), c.plane, to, got)
		}
	}
	if !connected.broadcast[netip.MustParseAddr("192.0.2.255")] {
		t.Errorf("broadcast addresses are %v", connected.broadcast)
	}
}

func TestCloseWhileSending(t *testing.T) {
	bothWays(t, func(t *testing.T, portable bool) {
		s := open(t, Config{Control: on(loopback4), Data: on(loopback4), portable: portable})
		s.Serve(echo)
		_, to, box := peer(t, loopback4)
		d := lisp.Datagram{Payload: []byte("x"), Remote: to, Plane: lisp.DataPlane}
		var senders sync.WaitGroup
		for range 4 {
			senders.Go(func() {
				for range 200 {
					send(s, d)
				}
			})
		}
		box.next(t)
		if err := s.Close(); err != nil {
			t.Error(err)
		}
		senders.Wait()
		before := s.Stats().SendFailed
		send(s, d)
		if got := s.Stats().SendFailed - before; got != 1 {
			t.Errorf("a send after Close counted %d failures", got)
		}
	})
}

func TestWildcardListensOnlyAtTheHostsAddresses(t *testing.T) {
	s := open(t, Config{Control: on(loopback4), Data: on(netip.IPv4Unspecified())})
	s.Close() // or a refresh would replace this view of the host
	s.host.Store(&hostAddrs{own: []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")}})
	for text, want := range map[string]bool{"192.0.2.1": true, "127.9.9.9": true, "192.0.2.9": false, "2001:db8::1": false} {
		if s.ListensAt(lisp.DataPlane, netip.MustParseAddr(text)) != want {
			t.Errorf("%s: want %v", text, want)
		}
	}
	if s.ListensAt(lisp.ControlPlane, netip.MustParseAddr("192.0.2.1")) {
		t.Error("a listener on loopback takes what is sent to another address")
	}
}
