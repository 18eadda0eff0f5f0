//go:build linux

package udp

import (
	"errors"
	"net"
	"net/netip"
	"reflect"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

// Linux has all of 127/8 on its loopback interface.
var second, third = netip.MustParseAddr("127.0.0.2"), netip.MustParseAddr("127.0.0.3")

// openIn opens sockets in a lab's host, where the well-known ports are free.
func openIn(t *testing.T, h *netlab.Host, cfg Config) (s *Sockets) {
	t.Helper()
	if err := h.Enter(func() (err error) { s, err = openSockets(cfg); return err }); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s
}

func TestRepliesLeaveFromTheDataAddressButNotItsPort(t *testing.T) {
	bothWays(t, func(t *testing.T, portable bool) {
		_, to, box := peer(t, loopback4)
		for _, cfg := range []Config{
			{Control: on(loopback4), Data: on(second, third)},
			{Control: on(loopback4), Data: on(netip.IPv4Unspecified())},
			{Control: on(netip.IPv4Unspecified()), Data: on(third)},
			{Data: on(third)},
		} {
			cfg.portable = portable
			s := open(t, cfg)
			for _, plane := range []lisp.Plane{lisp.ControlPlane, lisp.DataPlane} {
				send(s, lisp.Datagram{Payload: []byte("x"), Local: netip.AddrPortFrom(third, 0), Remote: to, Plane: plane})
				data := s.Addrs(lisp.DataPlane)
				if from := box.next(t).Remote; from.Addr() != third || from.Port() == data[len(data)-1].Port() {
					t.Errorf("%+v, plane %d: came from %v", cfg, plane, from)
				}
			}
		}
	})
}

func TestRepliesUseTheControlPortIfItIsFree(t *testing.T) {
	h := netlab.New(t).Host("a")
	h.ListenUDP("127.0.0.3:4342")
	s := openIn(t, h, Config{
		Control: []transport.Listen{{Addr: loopback4, Port: lisp.ControlPort}},
		Data:    []transport.Listen{{Addr: second, Port: lisp.DataPort}, {Addr: third, Port: lisp.DataPort}},
	})
	box := collectFrom(s)
	for source, free := range map[netip.Addr]bool{second: true, third: false} {
		send(s, lisp.Datagram{Payload: []byte("x"), Local: netip.AddrPortFrom(source, 0), Remote: s.Addrs(lisp.ControlPlane)[0]})
		if from := box.next(t).Remote; from.Addr() != source || from.Port() == lisp.DataPort || (from.Port() == lisp.ControlPort) != free {
			t.Errorf("asked for %v: came from %v", source, from)
		}
	}
}

func TestBroadcastAndMulticastAreAnsweredFromUnicast(t *testing.T) {
	bothWays(t, func(t *testing.T, portable bool) {
		network := netlab.New(t).Network()
		server, client := network.Host("server", "192.0.2.1/24", "2001:db8::1/64"), network.Host("client", "192.0.2.2/24", "2001:db8::2/64")
		openIn(t, server, Config{Control: []transport.Listen{{Port: lisp.ControlPort}}, portable: portable}).Serve(echo)
		v4, v6 := client.ListenUDP("192.0.2.2:0"), client.ListenUDP("[2001:db8::2]:0")
		for _, c := range []struct {
			conn     *net.UDPConn
			to, want string
		}{
			{v4, "192.0.2.255:4342", "192.0.2.1:4342"},
			{v4, "255.255.255.255:4342", "192.0.2.1:4342"},
			{v4, "224.0.0.1:4342", "192.0.2.1:4342"},
			{v6, "[ff02::1]:4342", "[2001:db8::1]:4342"},
		} {
			_, sendErr := c.conn.WriteToUDPAddrPort([]byte("x"), netip.MustParseAddrPort(c.to))
			_ = c.conn.SetReadDeadline(time.Now().Add(patience))
			if _, from, err := c.conn.ReadFromUDPAddrPort(make([]byte, 1)); from.String() != c.want {
				t.Errorf("%s was answered from %v: %v", c.to, from, errors.Join(sendErr, err))
			}
		}
	})
}

func TestTooBigIsCountedThenFragmentedFromTheSamePort(t *testing.T) {
	bothWays(t, func(t *testing.T, portable bool) {
		lab := netlab.New(t)
		near := lab.Network("192.0.2.254/24", "2001:db8:1::fe/64").Host("near", "192.0.2.1/24", "2001:db8:1::1/64")
		far := lab.NetworkWithMTU(1300, "198.51.100.254/24", "2001:db8:2::fe/64").Host("far", "198.51.100.1/24", "2001:db8:2::1/64")
		var mu sync.Mutex
		heard := map[string][]int{}
		s := openIn(t, near, Config{Data: []transport.Listen{{}}, portable: portable, OnTooBig: func(to netip.Addr, mtu int) {
			mu.Lock()
			defer mu.Unlock()
			heard[to.String()] = append(heard[to.String()], mtu)
		}})
		box := collectFrom(openIn(t, far, Config{Data: []transport.Listen{{Port: lisp.DataPort}}, Workers: 1}))
		for _, to := range []string{"198.51.100.1:4341", "[2001:db8:2::1]:4341"} {
			sized := func(size int) lisp.Datagram {
				return lisp.Datagram{Payload: make([]byte, size), Remote: netip.MustParseAddrPort(to), Plane: lisp.DataPlane}
			}
			// The answer to the first is in once the second has arrived.
			send(s, sized(1400), sized(10))
			small := box.next(t)
			send(s, sized(1401))
			big := box.next(t)
			if len(small.Payload) != 10 || len(big.Payload) != 1401 || small.Remote != big.Remote {
				t.Errorf("%s got %d bytes from %v and %d from %v", to, len(small.Payload), small.Remote, len(big.Payload), big.Remote)
			}
		}
		send(s, lisp.Datagram{Remote: netip.MustParseAddrPort("203.0.113.1:4341"), Plane: lisp.DataPlane})
		want := transport.Stats{TooBig: 2, Fragmented: 2, NoRoute: 1}
		for deadline := time.Now().Add(patience); s.Stats() != want; time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("got %+v, want %+v", s.Stats(), want)
			}
		}
		// Once from ICMP, and once from this host, which by then knows the path.
		mu.Lock()
		defer mu.Unlock()
		if want := map[string][]int{"198.51.100.1": {1300, 1300}, "2001:db8:2::1": {1300, 1300}}; !reflect.DeepEqual(heard, want) {
			t.Errorf("OnTooBig heard %v, want %v", heard, want)
		}
	})
}

func TestRefusalsCostOtherSendersNothing(t *testing.T) {
	s := open(t, Config{Control: on(loopback4), Data: on(loopback4)})
	_, to, box := peer(t, loopback4)
	closedPort := netip.AddrPortFrom(second, to.Port())
	const senders, rounds = 4, 50
	var group sync.WaitGroup
	for range senders {
		group.Go(func() {
			for range rounds {
				send(s, lisp.Datagram{Remote: closedPort, Plane: lisp.DataPlane}, lisp.Datagram{Remote: to, Plane: lisp.DataPlane})
			}
		})
	}
	group.Wait()
	for range senders * rounds {
		box.next(t)
	}
	if got := s.Stats(); got != (transport.Stats{}) {
		t.Errorf("got %+v", got)
	}
}

func TestZeroChecksumOverIPv6IsData(t *testing.T) {
	h := netlab.New(t).Host("a")
	s := openIn(t, h, Config{Control: on(loopback6), Data: on(loopback6)})
	box := collectFrom(s)
	if err := (option{unix.IPPROTO_UDP, unix.UDP_NO_CHECK6_TX, 1}).set(s.listeners[0].sockets[0].fd); err != nil {
		t.Fatal(err)
	}
	send(s, lisp.Datagram{Payload: []byte("x"), Remote: s.Addrs(lisp.DataPlane)[0]})
	if got := box.next(t); got.Plane != lisp.DataPlane {
		t.Errorf("got %+v", got)
	}
}

func TestReceiveOverflowIsCounted(t *testing.T) {
	s := open(t, Config{Control: on(loopback4), Workers: 1})
	if err := (option{unix.SOL_SOCKET, unix.SO_RCVBUF, 4096}).set(s.all[0].fd); err != nil {
		t.Fatal(err)
	}
	client, _, _ := peer(t, loopback4)
	const count = 100
	for range count {
		send(client, lisp.Datagram{Payload: make([]byte, 1000), Remote: s.Addrs(lisp.ControlPlane)[0]})
	}
	box := collectFrom(s)
	for deadline := time.Now().Add(patience); len(box)+int(s.Stats().ReceiveOverflow) != count; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("of %d, %d arrived; %+v", count, len(box), s.Stats())
		}
	}
	if len(box) == count {
		t.Error("nothing overflowed")
	}
}

// roundTrips returns a function that bounces a full batch off an echo server.
func roundTrips(t testing.TB, plane lisp.Plane, portable bool) func() {
	server := open(t, Config{Control: []transport.Listen{{}}, Data: []transport.Listen{{}}, portable: portable})
	server.Serve(echo)
	client := open(t, Config{Control: on(loopback4), Workers: 1})
	done, pending := make(chan struct{}, 1), batchSize
	client.Serve(func(lisp.Plane) transport.Handler {
		return func(in []lisp.Datagram, _ time.Time, _ *lisp.Batch) {
			if pending -= len(in); pending == 0 {
				pending = batchSize
				done <- struct{}{}
			}
		}
	})
	var batch lisp.Batch
	for range batchSize {
		batch.Add(lisp.Datagram{Payload: make([]byte, 100), Remote: netip.AddrPortFrom(loopback4, server.Addrs(plane)[0].Port()), TTL: 9, TOS: 2})
	}
	sender, timeout := client.NewSender(), time.NewTimer(patience)
	return func() {
		sender.Send(&batch)
		timeout.Reset(patience)
		select {
		case <-done:
		case <-timeout.C:
			t.Fatal("a datagram was lost")
		}
	}
}

func TestThePacketPathDoesNotAllocate(t *testing.T) {
	for _, plane := range []lisp.Plane{lisp.ControlPlane, lisp.DataPlane} {
		if allocs := testing.AllocsPerRun(300, roundTrips(t, plane, false)); allocs != 0 {
			t.Errorf("plane %d: %v allocations per batch", plane, allocs)
		}
	}
}

// BenchmarkEcho counts a round trip, which is two sends and two receives.
func BenchmarkEcho(b *testing.B) {
	for _, c := range []struct {
		name     string
		plane    lisp.Plane
		portable bool
	}{{"control", lisp.ControlPlane, false}, {"data", lisp.DataPlane, false}, {"portable", lisp.DataPlane, true}} {
		b.Run(c.name, func(b *testing.B) {
			bounce := roundTrips(b, c.plane, c.portable)
			b.ReportAllocs()
			for b.Loop() {
				bounce()
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*batchSize), "ns/datagram")
		})
	}
}

func BenchmarkCanSend(b *testing.B) {
	s := open(b, Config{Control: []transport.Listen{{}}, Data: []transport.Listen{{}}})
	to := netip.AddrPortFrom(netip.MustParseAddr("203.0.113.1"), s.Addrs(lisp.DataPlane)[0].Port())
	for b.Loop() {
		s.CanSend(lisp.DataPlane, to)
	}
}
