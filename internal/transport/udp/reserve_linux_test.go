package udp

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

// stockSendBuffer is the most that a process without privilege gets on a stock kernel.
const stockSendBuffer = 2 * 212992

func TestDeadNeighboursHoldUpNobodyElse(t *testing.T) {
	for name, c := range map[string]struct{ live, dead string }{
		"IPv4":               {"192.0.2.2", "192.0.2.%d"},
		"IPv6":               {"2001:db8::2", "2001:db8::%d"},
		"IPv4, dead routers": {"192.0.2.2", "198.51.100.%d"},
		"IPv6, dead routers": {"2001:db8::2", "2001:db8:1::%d"},
	} {
		for _, plane := range []lisp.Plane{lisp.ControlPlane, lisp.DataPlane} {
			t.Run(fmt.Sprint(name, ", plane ", plane), func(t *testing.T) {
				t.Parallel()
				floodDeadNeighbours(t, plane, netip.MustParseAddr(c.live), c.dead)
			})
		}
	}
}

func floodDeadNeighbours(t *testing.T, plane lisp.Plane, live netip.Addr, deadFormat string) {
	network := netlab.New(t).Network()
	near := network.Host("near", "192.0.2.1/24", "2001:db8::1/64")
	far := network.Host("far", "192.0.2.2/24", "2001:db8::2/64")
	var dead []netip.Addr
	for i := 100; i < 106; i++ {
		near.IP("route add 198.51.100.%d via 192.0.2.%d", i, i)
		near.IP("route add 2001:db8:1::%d via 2001:db8::%d", i, i)
		dead = append(dead, netip.MustParseAddr(fmt.Sprintf(deadFormat, i)))
	}
	s := openIn(t, near, Config{Control: []transport.Listen{{}}, Data: []transport.Listen{{}}, Workers: 1})
	for _, sock := range s.all {
		sock.reserve.size = stockSendBuffer
		sock.setSendBuffer(stockSendBuffer / 2)
	}
	box := collectFrom(openIn(t, far, Config{Data: []transport.Listen{{Port: lisp.DataPort}}, Workers: 1}))
	to := func(addr netip.Addr) lisp.Datagram {
		return lisp.Datagram{Payload: make([]byte, 1000), Remote: netip.AddrPortFrom(addr, lisp.DataPort), Plane: plane}
	}
	sender := s.newSender(0)
	var flood lisp.Batch
	for i := range 600 {
		flood.Add(to(dead[i%len(dead)]))
	}
	// The live neighbour is first resolved when the dead ones already hold all that they may.
	for range 10 {
		sender.Send(&flood)
		sender.Send(&lisp.Batch{Datagrams: []lisp.Datagram{to(live)}})
		box.next(t)
	}
	stats := s.Stats()
	if stats.NeighbourUnresolved < 5000 || stats.SendBufferFull != 0 {
		t.Errorf("got %+v", stats)
	}
	sock, _ := s.route(&flood.Datagrams[0], 0)
	sock.closeIdleReserve(time.Since(processStart) + reserveLinger)
	if sock.reserve.openUntil.Load() != 0 {
		t.Error("the reserve stays open when it is not needed")
	}
}
