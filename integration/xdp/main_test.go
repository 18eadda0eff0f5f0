// Package xdp_test has what only AF_XDP can get wrong. The tests of package wire run on it too.
//
//	itr 192.0.2.2 ──┬── router .254 ── etr 198.18.0.3
//	server .1     ──┘
package xdp_test

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

func TestMain(m *testing.M) { program.Main(m) }

const (
	sentByXDP  = `lispms_xdp_sent_total{by="xdp"}`
	nativeMode = `lispms_xdp_queues{interface="eth0",mode="native"}`

	relaying = `probing: {enabled: false}
subscribers: [{name: a, rlocs: [192.0.2.2], packets_per_second: 0, assist: {max_packets: 0, max_duration: 0s}}]
mappings:
  - {eid: 203.0.113.0/25, locators: [{rloc: 198.18.0.3}]}
  - {eid: 203.0.113.128/25, locators: [{rloc: "2001:db8:2::3"}]}
`
)

var relay = rawlisp.At("192.0.2.1", rawlisp.DataPort)

type lab struct {
	*program.Daemon
	t                *testing.T
	net              *netlab.Lab
	near, far        *netlab.Network
	server, customer *netlab.Host
	etrHost          *netlab.Host
	itr              *udptest.Socket
	// etrs has a socket for each IP version.
	etrs [2]*udptest.Socket
}

func newLab(t *testing.T) *lab {
	t.Helper()
	t.Parallel()
	l := &lab{t: t, net: netlab.New(t)}
	l.near = l.net.Network("192.0.2.254/24", "2001:db8:1::fe/64")
	l.far = l.net.Network("198.18.0.254/24", "2001:db8:2::fe/64")
	l.server = l.near.Host("server", "192.0.2.1/24", "2001:db8:1::1/64")
	l.customer = l.near.Host("itr", "192.0.2.2/24")
	l.etrHost = l.far.Host("etr", "198.18.0.3/24", "2001:db8:2::3/64")
	l.itr = udptest.Listen(t, program.Inside(l.customer), rawlisp.At("192.0.2.2", rawlisp.DataPort))
	for i, address := range []string{"198.18.0.3", "2001:db8:2::3"} {
		l.etrs[i] = udptest.Listen(t, program.Inside(l.etrHost), rawlisp.At(address, rawlisp.DataPort))
	}
	return l
}

func (l *lab) serve(config string) *lab {
	l.t.Helper()
	l.Daemon = program.Inside(l.server).Serve(l.t, "", relaying+config)
	return l
}

func newXDPLab(t *testing.T) *lab {
	t.Helper()
	l := newLab(t).serve(rig.XDP)
	l.WaitMetric(nativeMode, 1)
	return l
}

// packet is a data packet of size bytes for the ETR's locator of one IP version.
func packet(family, size int) []byte {
	to := rawlisp.At([]string{"203.0.113.7", "203.0.113.200"}[family], 9)
	inner := pcap.Frame{Src: netip.MustParseAddrPort("198.51.100.1:9"), Dst: to, Payload: bytes.Repeat([]byte{7}, size-36)}
	return rawlisp.Encapsulate(rawlisp.StockHeader, inner.Packet())
}

// relays demands that one packet arrives whole, and returns its source.
func (l *lab) relays(family, size int) netip.AddrPort {
	l.t.Helper()
	sent := packet(family, size)
	l.itr.Send(relay, sent)
	got := l.etrs[family].Receive()
	if !bytes.Equal(got.Payload[8:], sent[8:]) {
		l.t.Fatalf("got %x, want %x", got.Payload, sent)
	}
	return got.Src
}

// relaysByXDP demands that no packet is lost until one has left by AF_XDP, and that all have the same source.
func (l *lab) relaysByXDP(family, size int) netip.AddrPort {
	l.t.Helper()
	source := l.relays(family, size)
	check.Eventually(l.t, "a packet to leave by AF_XDP", func() bool {
		before := l.Metric(sentByXDP)
		got := l.relays(family, size)
		if got != source {
			l.t.Fatalf("the flow's source has changed from %s to %s", source, got)
		}
		return l.Metric(sentByXDP) > before
	})
	return source
}

// recovers lets packets be lost until one arrives.
func (l *lab) recovers(family, size int) {
	l.t.Helper()
	check.Eventually(l.t, "a packet to arrive", func() bool {
		l.itr.Send(relay, packet(family, size))
		_, arrived := l.etrs[family].Poll(100 * time.Millisecond)
		return arrived
	})
	l.etrs[family].Drain()
}

// serverLink taps the other end of the server's interface.
func (l *lab) serverLink() *netlab.Tap { return l.net.Router().Tap(l.serverPort()) }

func (l *lab) serverPort() string {
	index := check.FirstGroups(`eth0@if(\d+)`, l.server.IP("link show eth0"))[0]
	return check.FirstGroups(`(?m)^`+index+`: (\w+)`, l.net.Router().IP("link show"))[0]
}

// bridge puts the server's address on br0, whose driver has no XDP.
func (l *lab) bridge() {
	l.server.IP("address flush dev eth0")
	l.server.IP("link add br0 type bridge")
	l.server.IP("link set eth0 master br0")
	l.configure("br0")
}
