package wire_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

const (
	fragmentedSeries = "lispms_relay_fragmented_total"
)

// mtuPath is an ITR and the relay on a link of 1500 bytes, and an ETR one hop on.
type mtuPath struct {
	*program.Daemon
	itr, etr *udptest.Socket
}

// newMTUPath maps 203.0.113.0/24 to locator, which is 198.18.0.3 or
// 2001:db8:2::3. prepare runs before the server starts.
func newMTUPath(t *testing.T, lastMTU int, locator string, prepare func(server *netlab.Host)) mtuPath {
	t.Helper()
	lab := netlab.New(t)
	near := lab.Network("192.0.2.254/24", "2001:db8:1::fe/64")
	server, itr := near.Host("server", "192.0.2.1/24", "2001:db8:1::1/64"), near.Host("itr", "192.0.2.2/24")
	etr := lab.NetworkWithMTU(lastMTU, "198.18.0.254/24", "2001:db8:2::fe/64").Host("etr", "198.18.0.3/24", "2001:db8:2::3/64")
	if prepare != nil {
		prepare(server)
	}
	config := fmt.Sprintf(`subscribers: [{name: leaf-a, rlocs: [192.0.2.2/32]}]
mappings: [{eid: 203.0.113.0/24, locators: [{rloc: %q, priority: 1, weight: 100}]}]
`, locator)
	if *rig.OnXDP {
		config += rig.XDP
	}
	return mtuPath{
		Daemon: program.Machine{Command: server.Command, Enter: server.Enter}.Serve(t, "", config),
		itr:    udptest.Listen(t, program.Machine{Command: itr.Command, Enter: itr.Enter}, rawlisp.At("192.0.2.2", rawlisp.DataPort)),
		etr:    udptest.Listen(t, program.Machine{Command: etr.Command, Enter: etr.Enter}, rawlisp.At(locator, rawlisp.DataPort)),
	}
}

// tunnel sends an inner packet of size bytes to the relay, and returns it.
func (p mtuPath) tunnel(size int) []byte {
	p.T.Helper()
	payload := make([]byte, size-20-8)
	for i := range payload {
		payload[i] = byte(size + i%251)
	}
	inner := pcap.Frame{Src: rawlisp.At("198.51.100.1", 40000), Dst: rawlisp.At("203.0.113.7", 9), Payload: payload}.Packet()
	p.itr.Send(rawlisp.At("192.0.2.1", rawlisp.DataPort), rawlisp.Encapsulate(rawlisp.StockHeader, inner))
	return inner
}

func (p mtuPath) delivers(size int) {
	p.T.Helper()
	want := rawlisp.Encapsulate(rawlisp.RelayedIPv4, p.tunnel(size))
	if got := p.etr.Receive().Payload; !bytes.Equal(got, want) {
		p.T.Fatalf("the ETR got %d bytes that are not the %d relayed", len(got), len(want))
	}
}

func TestFullSizePacketIsFragmentedTowardAnIPv6Locator(t *testing.T) {
	p := newMTUPath(t, 1500, "2001:db8:2::3", nil)
	p.delivers(1500 - rawlisp.OverIPv6)
	p.WaitMetric(fragmentedSeries, 0)
	p.delivers(1500 - rawlisp.OverIPv4)
	p.WaitMetric(fragmentedSeries, 1)
	if drops := program.DropsIn(p.Metrics()); len(drops) > 0 {
		t.Errorf("drops: %v", drops)
	}
}

func TestSmallerMTUFurtherAlongCostsOneCountedPacket(t *testing.T) {
	for _, locator := range []string{"198.18.0.3", "2001:db8:2::3"} {
		t.Run(locator, func(t *testing.T) {
			p := newMTUPath(t, 1300, locator, nil)
			tooBig := program.DropSeries("transport", "too_big")
			p.tunnel(1400)
			p.WaitMetric(tooBig, 1)
			p.delivers(1401)
			p.WaitMetric(fragmentedSeries, 1)
			p.WaitMetric(tooBig, 1)
		})
	}
}

func TestHostWithoutIPv6StartsAndRelays(t *testing.T) {
	p := newMTUPath(t, 1500, "198.18.0.3", func(server *netlab.Host) {
		server.Sysctl("net.ipv6.conf.all.disable_ipv6", "1")
		if addresses := server.IP("-6 address show"); addresses != "" {
			t.Fatalf("IPv6 is still there:\n%s", addresses)
		}
	})
	p.delivers(1500 - rawlisp.OverIPv4)
}
