package udp

import (
	"errors"
	"net"
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

// Linux has all of 127.0.0.0/8.
var secondLoopback = netip.MustParseAddr("127.0.0.2")

func newTestGroup(t *testing.T, port uint16) *Group {
	g := NewGroup(Config{Control: []transport.Listen{{Port: port}}, Data: []transport.Listen{{}}, Workers: 1})
	t.Cleanup(func() {
		if err := g.Close(); err != nil {
			t.Error(err)
		}
	})
	return g
}

func (g *Group) mustFollow(t *testing.T, sources ...Source) []member {
	t.Helper()
	failures := g.Follow(sources)
	if len(failures) > 0 {
		t.Fatal(failures)
	}
	return *g.members.Load()
}

func TestGroupSendsFromTheAddressesThatItHasNow(t *testing.T) {
	_, target, box := peer(t, loopback4)
	g := newTestGroup(t, 0)
	sender := g.NewSender()
	sendFrom := func(sources ...netip.Addr) {
		var batch lisp.Batch
		for _, source := range sources {
			batch.Add(lisp.Datagram{Payload: []byte("x"), Local: netip.AddrPortFrom(source, 0), Remote: target})
		}
		sender.Send(&batch)
	}
	wantFrom := func(source netip.Addr) {
		t.Helper()
		got := box.next(t).Remote.Addr()
		if got != source {
			t.Errorf("a datagram came from %s, want %s", got, source)
		}
	}
	before := g.mustFollow(t, Source{Addr: loopback4}, Source{Addr: secondLoopback})
	sendFrom(secondLoopback, loopback4)
	wantFrom(secondLoopback)
	wantFrom(loopback4)

	after := g.mustFollow(t, Source{Addr: secondLoopback})
	if after[0] != before[1] {
		t.Error("the address that stayed has new sockets")
	}
	sendFrom(loopback4, secondLoopback)
	wantFrom(secondLoopback)
	if g.idle.counters.noRoute.Load() != 1 {
		t.Errorf("want one drop for the address that has gone, got %+v", g.Stats())
	}
}

func TestGroupServesAnAddressOnceItsPortIsFree(t *testing.T) {
	occupier, taken, _ := peer(t, secondLoopback)
	g := newTestGroup(t, taken.Port())
	g.Serve(echo)
	failures := g.Follow([]Source{{Addr: secondLoopback}})
	if !errors.Is(failures[secondLoopback], unix.EADDRINUSE) {
		t.Fatalf("got %v for a port that is taken", failures)
	}
	if err := occupier.Close(); err != nil {
		t.Fatal(err)
	}
	g.mustFollow(t, Source{Addr: secondLoopback})
	client, _, box := peer(t, loopback4)
	send(client, lisp.Datagram{Payload: []byte("x"), Remote: taken})
	got := box.next(t).Remote
	if got != taken {
		t.Errorf("the echo came from %s, want %s", got, taken)
	}
}

func TestGroupUsesAnInterfaceOnlyWhereItLeads(t *testing.T) {
	lo, err := net.InterfaceByName("lo")
	if err != nil {
		t.Skip(err)
	}
	g := newTestGroup(t, 0)
	for _, leadsTo := range []netip.Addr{loopback4, secondLoopback} {
		source := Source{Addr: loopback4, Interface: lo.Index, LeadsTo: func(to netip.Addr) bool { return to == leadsTo }}
		sockets := g.mustFollow(t, source)[0].sockets
		// The last one leaves by the data listener, as a Map-Register does to open a NAT binding.
		kinds := []lisp.Datagram{{}, {Plane: lisp.DataPlane}, {Plane: lisp.DataPlane, Local: sockets.Addrs(lisp.DataPlane)[0]}}
		for _, d := range kinds {
			for _, to := range []netip.Addr{loopback4, secondLoopback} {
				d.Remote = netip.AddrPortFrom(to, 9)
				sock, _ := sockets.route(&d, 0)
				isBound := boundDevice(sock.fd) != 0
				if isBound != (to == leadsTo) {
					t.Errorf("%+v, when the interface leads to %s: bound is %t", d, leadsTo, isBound)
				}
			}
		}
	}
}
