package integration_test

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	msdns "github.com/lispms/lispms/internal/ms/dns"
)

func TestManyStrangersAreCountedButHardlyLogged(t *testing.T) {
	const strangers, each = 100, 10
	r := newRig(t, leafB()+leafA())
	itr, etr := r.leaves()
	forged := registration(mapping("203.0.113.0/24", r.ip(9))).signed(sha256Key("guess")).bytes()
	for n := range strangers {
		s := thisHost.listen(t, at(r.ip(100+n), 0))
		for range each {
			s.send(itr.resolver, forged)
			s.send(itr.msRLOC, encapsulate(implicitRequest(1), firstPacket))
		}
		etr.announce("203.0.113.0/24")
		itr.tunnel(stockHeader, firstPacket)
		etr.delivered(relayedIPv4, firstPacket)
	}
	r.waitMetric(dropSeries("control", "wrong_key"), strangers*each)
	r.waitMetric(dropSeries("relay", "unknown_subscriber"), strangers*each)
	eventually(t, "both refusals in the log", func() bool {
		return strings.Contains(r.output(), "wrong_key") && strings.Contains(r.output(), "unknown_subscriber")
	})
	// Each kind once a minute, and a slow run may reach a second minute.
	if lines := strings.Count(r.output(), "refused:"); lines > 4 {
		t.Errorf("%d refusals were logged", lines)
	}
}

func TestIdleAdminConnectionsAreBoundedAndLeaveRoutersServed(t *testing.T) {
	const limit, spare = 256, 64
	r := newRig(t, leafB()+leafA())
	itr, etr := r.leaves()
	var held []net.Conn
	ask := func(wait time.Duration) bool {
		conn, err := net.DialTimeout("tcp", r.admin, patience)
		must(t, err)
		t.Cleanup(func() { conn.Close() })
		held = append(held, conn)
		must(t, conn.SetDeadline(time.Now().Add(wait)))
		_, _ = fmt.Fprint(conn, "GET /healthz HTTP/1.1\r\nHost: lispms\r\n\r\n") // a failure shows in Read
		_, err = conn.Read(make([]byte, 512))
		return err == nil
	}
	for n := range limit {
		if !ask(patience) {
			t.Fatalf("connection %d was not served", n)
		}
	}
	if ask(200 * time.Millisecond) {
		t.Error("a connection beyond the limit was served")
	}
	etr.announce("203.0.113.128/25")
	itr.resolves("203.0.113.200", mapping("203.0.113.128/25", etr.ip))
	for _, conn := range held[:spare] {
		conn.Close()
	}
	r.root().want(http.StatusOK, "GET", "/status", "")
}

// The figures are those of docs/security.md.
func TestDNSRatio(t *testing.T) {
	const zone = "lisp.example.net."
	var nodes []msdns.Node
	h := msdns.NewHandler(msdns.Sources{Nodes: func() []msdns.Node { return nodes }})
	addrs := []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")}
	h.Configure(msdns.Settings{Zone: zone, NameServers: []string{"ns." + zone}, NameServerAddrs: addrs, Contact: "hostmaster." + zone}, time.Now())
	worst := func() (ratio float64) {
		for _, name := range []string{"", "x.", "ns.", "_lisp-control._udp.", "_lisp-data._udp."} {
			for _, kind := range []uint16{dns.TypeSOA, dns.TypeNS, dns.TypeA, dns.TypeAAAA, dns.TypeSRV, dns.TypeANY} {
				plain := new(dns.Msg).SetQuestion(name+zone, kind)
				for _, query := range [][]byte{valid(plain.Pack()), valid(plain.SetEdns0(4096, false).Pack())} {
					reply := h.Answer(query, addrs[0], false, time.Now())
					if len(reply) == 0 || len(reply) > 1232 {
						t.Fatalf("%d bytes for %s", len(reply), plain)
					}
					ratio = max(ratio, float64(len(reply))/float64(len(query)))
				}
			}
		}
		return ratio
	}
	var ratios []float64
	for n := range byte(48) {
		e := msdns.Endpoint{Addrs: []netip.Addr{netip.AddrFrom4([4]byte{192, 0, 2, n + 1}), netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 15: n + 1})}, Port: controlPort}
		nodes = append(nodes, msdns.Node{Name: fmt.Sprint("n", n), Control: e, Relay: e})
		ratios = append(ratios, worst())
	}
	t.Logf("%.1f", ratios)
	if most := slices.Max(ratios); ratios[0] > 3 || most > 28 {
		t.Errorf("the worst ratio is %.1f with one node and %.1f with many", ratios[0], most)
	}
}
