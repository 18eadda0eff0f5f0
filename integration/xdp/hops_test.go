package xdp_test

import (
	"net/netip"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

func TestPacketsGoByTheKernelsRouteAndNotBackToTheirSender(t *testing.T) {
	l := newXDPLab(t)
	for family := range 2 {
		for _, size := range []int{37, 100, 1452} {
			l.relaysByXDP(family, size)
		}
	}
}

func TestNewRouteAndNewGatewayAreFollowed(t *testing.T) {
	l := newXDPLab(t)
	second := l.near.Host("second", "192.0.2.253/24")
	l.far.Attach(second, "198.18.0.253/24")
	second.Forward()
	l.relaysByXDP(0, 100)

	l.server.IP("route add 198.18.0.0/24 via 192.0.2.253")
	l.net.Router().IP("route add blackhole 198.18.0.3/32")
	l.recovers(0, 100)
	l.relaysByXDP(0, 100)

	second.Sysctl("net.ipv4.conf.eth0.arp_notify", "1")
	second.IP("link set eth0 address 02:00:00:00:00:99")
	l.server.IP("neighbour replace 192.0.2.253 lladdr 02:00:00:00:00:99 dev eth0")
	l.recovers(0, 100)
	l.relaysByXDP(0, 100)
}

func TestWhatXDPCannotDoTakesTheSockets(t *testing.T) {
	l := newXDPLab(t)
	l.relaysByXDP(1, 100)
	l.relays(1, 1472) // too big once the outer header is IPv6's
	l.relays(0, 4000) // arrives in fragments
	l.WaitMetric("lispms_relay_fragmented_total", 2)

	l.far.Attach(l.server, "198.18.0.1/24")
	for range 20 {
		l.relays(0, 100)
	}
	l.net.Router().IP("route add blackhole 198.18.0.3/32")
	l.relays(0, 100)
}

func TestNarrowLinkFurtherAlongIsLearned(t *testing.T) {
	l := newXDPLab(t)
	l.relaysByXDP(0, 1400)
	l.net.Router().IP("route add 198.18.0.3/32 dev %s mtu lock 1300", check.FirstGroups(`dev (\S+)`, l.net.Router().IP("route get 198.18.0.3"))[0])
	l.recovers(0, 1400)
	l.relays(0, 1400)
	l.relaysByXDP(0, 100)
}

func TestFramesThatTheKernelWouldRefuseAreDropped(t *testing.T) {
	l := newXDPLab(t)
	l.server.IP("link set eth0 address 02:00:00:00:00:01")
	tap := l.customer.Tap("eth0")
	frame := func(source string) []byte {
		packet := pcap.Frame{Src: rawlisp.At(source, 5), Dst: relay, Payload: packet(0, 100)}.Packet()
		return append(rawlisp.Unhex("020000000001 020000000002 0800"), packet...)
	}
	changed := func(offset int) []byte {
		f := frame("192.0.2.2")
		f[offset]++
		return f
	}
	for reason, frames := range map[string][][]byte{
		"bad_source":   {frame("127.0.0.1"), frame("192.0.2.1"), frame("224.0.0.1")},
		"bad_checksum": {changed(14 + 8), changed(100)},
		"bad_frame":    {frame("192.0.2.2")[:100]},
	} {
		for _, f := range frames {
			// The bridge would drop some of them, so they are put on the server's own link.
			l.Drops("transport", reason, func() { l.serverLink().Send(f) })
		}
	}
	tap.Send(frame("192.0.2.2"))
	l.etrs[0].Receive()
}

func TestAllowedSourcesHoldOnBothTransportsAndAreReloaded(t *testing.T) {
	for name, transport := range map[string]string{"sockets": "\n", "xdp": rig.XDP} {
		t.Run(name, func(t *testing.T) {
			l := newLab(t).serve("listen: {allowed_sources: [192.0.2.128/25, 10.0.0.0/8]}" + transport)
			for _, to := range []netip.AddrPort{relay, rawlisp.At("192.0.2.1", rawlisp.ControlPort)} {
				l.Drops("transport", "source_not_listed", func() { l.itr.Send(to, packet(0, 100)) })
			}
			l.Reload(relaying+"listen: {allowed_sources: [192.0.2.0/24, 192.0.2.0/31]}"+transport, "ok")
			l.relays(0, 100)
			l.WaitMetric(program.DropSeries("transport", "source_not_listed"), 2)
		})
	}
}
