package device

import (
	"bytes"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/testkit/netlab"
)

const patience = 20 * time.Second

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

func aSpec() Spec {
	return Spec{Name: "lisp0", Routes: prefixes("10.0.0.0/8", "fd00::/8"), Local: prefixes("10.1.0.0/16", "fd01::/16")}
}

// The tests do not run in parallel: a child that one forks would briefly keep another's devices open.
func aHost(t *testing.T) (*netlab.Host, *netlab.Network) {
	network := netlab.New(t).Network("192.0.2.254/24", "2001:db8::fe/64")
	return network.Host("xtr", "192.0.2.2/24", "2001:db8::2/64"), network
}

func configFor(t *testing.T, rloc string, specs ...Spec) Config {
	return Config{
		RLOCs:   []RLOC{{Addr: netip.MustParseAddr(rloc)}},
		Peers:   []netip.Addr{netip.MustParseAddr("192.0.2.1")},
		Devices: specs,
		Log:     slog.New(slog.NewTextHandler(t.Output(), nil)),
	}
}

func open(t *testing.T, h *netlab.Host, rloc string, specs ...Spec) (tunnel *Tunnel, err error) {
	err = h.Enter(func() error {
		tunnel, err = Open(configFor(t, rloc, specs...))
		if err != nil {
			return err
		}
		t.Cleanup(func() { tunnel.Close() })
		return tunnel.ForwardFrom([]netip.Addr{netip.MustParseAddr(rloc)})
	})
	return tunnel, err
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// expectState looks for each text among the links and routes, or for its absence after a "!".
func expectState(t *testing.T, h *netlab.Host, texts ...string) {
	t.Helper()
	state := h.IP("link show") + h.IP("route show table all")
	for _, text := range texts {
		if text, absent := strings.CutPrefix(text, "!"); strings.Contains(state, text) == absent {
			t.Errorf("%q should be present: %t\n%s", text, !absent, state)
		}
	}
}

func datagram(from, to string) []byte {
	return ippacket.AppendUDP(nil, netip.MustParseAddrPort(from), netip.MustParseAddrPort(to), []byte("hello"))
}

func expectHello(t *testing.T, conn *net.UDPConn) {
	t.Helper()
	must(t, conn.SetReadDeadline(time.Now().Add(patience)))
	buffer := make([]byte, 100)
	if n, err := conn.Read(buffer); err != nil || string(buffer[:n]) != "hello" {
		t.Errorf("%s read %q, %v", conn.LocalAddr(), buffer[:max(n, 0)], err)
	}
}

func TestRoutesFollowUpdatesAndAddressesAndGoWithClose(t *testing.T) {
	h, _ := aHost(t)
	spec, tap := aSpec(), Spec{Name: "lisptap", Ethernet: true, Master: "br0"}
	h.IP("link add br0 type bridge")
	tunnel, err := open(t, h, "192.0.2.2", spec, tap)
	must(t, err)
	update := func() error {
		report, err := tunnel.Reconcile(configFor(t, "192.0.2.2", spec, tap))
		return errors.Join(err, report.Err())
	}
	mac := tunnel.MAC(1)
	expectState(t, h, "mtu 1464", "mtu 1450", "master br0", net.HardwareAddr(mac[:]).String(), "10.0.0.0/8 dev lisp0", "fd00::/8 dev lisp0", "!src 10.1.0.1")

	h.AddAddress("lo", "10.1.0.1/32")
	h.AddAddress("lo", "fd01::1/128")
	must(t, h.Enter(update))
	expectState(t, h, "10.0.0.0/8 dev lisp0 proto static scope link src 10.1.0.1", "src fd01::1")
	h.IP("address del 10.1.0.1/32 dev lo")
	must(t, h.Enter(update))
	expectState(t, h, "10.0.0.0/8 dev lisp0")

	spec.MTU, spec.Routes = 1300, prefixes("172.16.0.0/12", "192.0.2.0/24")
	if err := h.Enter(update); err == nil || !strings.Contains(err.Error(), "already has a route to 192.0.2.0/24") {
		t.Errorf("got %v", err)
	}
	spec.Routes = spec.Routes[:1]
	must(t, h.Enter(update))
	expectState(t, h, "mtu 1300", "!10.0.0.0/8", "!fd00::/8", "172.16.0.0/12 dev lisp0")

	must(t, tunnel.Close())
	expectState(t, h, "!: lisp")
}

func TestDefaultMTUAndTable(t *testing.T) {
	h, _ := aHost(t)
	h.AddAddress("lo", "198.51.100.2/32")
	for rloc, mtu := range map[string]string{"2001:db8::2": "mtu 1444", "198.51.100.2": "mtu 1464"} {
		tunnel, err := open(t, h, rloc, Spec{Name: "lisp7", Table: 1007, Routes: prefixes("0.0.0.0/0")})
		must(t, err)
		expectState(t, h, mtu, "default dev lisp7 table 1007")
		must(t, tunnel.Close())
	}
}

func TestSourceRulesTakeOnlyTheSitesPacketsAndAreNotLeftBehind(t *testing.T) {
	h, _ := aHost(t)
	h.AddAddress("lo", "10.1.0.1/32")
	spec := aSpec()
	spec.Table = 4341
	spec.Routes = prefixes("0.0.0.0/0", "::/0")
	start := func(sourceRules, guarded bool) *Tunnel {
		spec.SourceRules = sourceRules
		spec.Guarded = guarded
		tunnel, err := open(t, h, "192.0.2.2", spec)
		must(t, err)
		return tunnel
	}
	expectRules := func(when string, want int) {
		t.Helper()
		rules := h.IP("rule") + h.IP("-6 rule")
		if strings.Count(rules, "proto 76") != want {
			t.Errorf("%s there should be %d rules:\n%s", when, want, rules)
		}
	}

	tunnel := start(true, false)
	expectRules("at the start", 4)
	for packet, tunnelled := range map[string]bool{
		"203.0.113.1 from 10.1.0.1":  true,
		"192.0.2.9 from 10.1.0.1":    false,
		"203.0.113.1 from 192.0.2.2": false,
	} {
		route := h.IP("route get %s", packet)
		if strings.Contains(route, "lisp0") != tunnelled {
			t.Errorf("the route to %s is %s", packet, route)
		}
	}
	must(t, h.Enter(tunnel.Close))
	expectRules("after a stop", 0)

	// A guarded device leaves its rules, as a killed router does.
	must(t, h.Enter(start(true, true).Close))
	spec.Local = prefixes("10.2.0.0/16")
	must(t, h.Enter(start(true, true).Close))
	expectRules("after a start with other prefixes", 2)
	start(false, false)
	expectRules("after a start without source rules", 0)
}

func TestFailedOpenLeavesNothing(t *testing.T) {
	h, _ := aHost(t)
	h.IP("tuntap add taken mode tun")
	for want, second := range map[string]Spec{
		"an interface of that name exists": {Name: "taken"},
		"master absent must exist":         {Name: "lisp1", Master: "absent"},
		"already has a route":              {Name: "lisp1", Routes: prefixes("192.0.2.0/24")},
	} {
		if _, err := open(t, h, "192.0.2.2", aSpec(), second); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		expectState(t, h, "!: lisp", "taken", "192.0.2.0/24")
	}
}

func TestDeliveryFromAnUnroutedSourceSurvivesRPFilter(t *testing.T) {
	h, _ := aHost(t)
	conn := h.ListenUDP("192.0.2.2:9")
	for _, modes := range [][2]string{{"0", "1"}, {"1", "1"}, {"2", "0"}} {
		h.Sysctl("net.ipv4.conf.all.rp_filter", modes[0])
		h.Sysctl("net.ipv4.conf.default.rp_filter", modes[1])
		tunnel, err := open(t, h, "192.0.2.2", aSpec())
		must(t, err)
		tunnel.Deliver(0, datagram("203.0.113.1:9", "192.0.2.2:9"))
		expectHello(t, conn)
		must(t, tunnel.Close())
	}
}

func TestForwardLeavesByTheRLOCsInterface(t *testing.T) {
	h, network := aHost(t)
	other := network.Host("other", "192.0.2.3/24", "2001:db8::3/64")
	tunnel, err := open(t, h, "192.0.2.2", Spec{Name: "lisp0", Routes: prefixes("192.0.2.3/32", "2001:db8::3/128")})
	must(t, err)
	for from, to := range map[string]string{"10.1.0.1:9": "192.0.2.3:9", "[fd01::1]:9": "[2001:db8::3]:9"} {
		conn, packet := other.ListenUDP(to), datagram(from, to)
		if !tunnel.Forward(packet) || tunnel.Forward(packet[:19]) {
			t.Errorf("Forward to %s reported the wrong result", to)
		}
		expectHello(t, conn)
	}
}

func TestReadDrainsInBatchesUntilTheDeviceGoes(t *testing.T) {
	h, _ := aHost(t)
	tunnel, err := open(t, h, "192.0.2.2", aSpec())
	must(t, err)
	const count, headroom = 200, 8
	conn := h.ListenUDP("0.0.0.0:9")
	for i := range count {
		_, err := conn.WriteToUDPAddrPort(bytes.Repeat([]byte{byte(i)}, 1+i), netip.MustParseAddrPort("10.2.0.1:9"))
		must(t, err)
	}
	received, largest, all, ended := 0, 0, make(chan struct{}), make(chan error)
	go func() {
		ended <- tunnel.Read(0, headroom, func(buffers [][]byte) {
			largest = max(largest, len(buffers))
			for _, buffer := range buffers {
				if buffer[headroom]>>4 != 4 {
					continue // MLD
				}
				if !bytes.Equal(buffer[headroom+28:], bytes.Repeat([]byte{byte(received)}, 1+received)) {
					t.Errorf("packet %d is % x", received, buffer)
				}
				if received++; received == count {
					close(all)
				}
			}
		})
	}()
	select {
	case <-all:
	case <-time.After(patience):
		t.Error("packets are missing")
	}
	h.IP("link del lisp0")
	defer time.AfterFunc(patience, tunnel.Interrupt).Stop()
	if err := <-ended; err == nil || !strings.Contains(err.Error(), "lisp0 was removed") || largest != batchSize {
		t.Errorf("got %v, and a largest batch of %d", err, largest)
	}
}

func TestPacketPathDoesNotAllocate(t *testing.T) {
	h, _ := aHost(t)
	h.Forward()
	tunnel, err := open(t, h, "192.0.2.2", aSpec())
	must(t, err)
	arrived, ended := make(chan struct{}, 1), make(chan error)
	go func() {
		ended <- tunnel.Read(0, 0, func(buffers [][]byte) {
			for _, buffer := range buffers {
				if buffer[0]>>4 == 4 && buffer[9] == syscall.IPPROTO_UDP {
					arrived <- struct{}{}
				}
			}
		})
	}()
	// The host routes the first back into the tunnel.
	returning, local := datagram("203.0.113.1:9", "10.2.0.1:9"), datagram("192.0.2.2:9", "192.0.2.2:9")
	timeout := time.After(patience)
	allocations := testing.AllocsPerRun(100, func() {
		if !tunnel.Deliver(0, returning) || !tunnel.Forward(local) {
			t.Fatal("a packet was refused")
		}
		select {
		case <-arrived:
		case <-timeout:
			t.Fatal("the packet did not come back")
		}
	})
	tunnel.Interrupt()
	if err := <-ended; err != nil || allocations != 0 {
		t.Errorf("got %v, and %v allocations for each packet", err, allocations)
	}
}
