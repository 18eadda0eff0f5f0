package wire_test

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
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

func TestManyStrangersAreCountedButHardlyLogged(t *testing.T) {
	const strangers, each = 100, 10
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	itr, etr := r.Leaves()
	forged := rig.Registration(rawlisp.Mapping("203.0.113.0/24", r.IP(9))).Signed(rawlisp.SHA256Key("guess")).Bytes()
	for n := range strangers {
		s := udptest.Listen(t, r.Routers, rawlisp.At(r.IP(100+n), 0))
		for range each {
			s.Send(itr.Resolver, forged)
			s.Send(itr.MSRLOC, rawlisp.Encapsulate(rawlisp.ImplicitRequest(1), rawlisp.FirstPacket))
		}
		etr.Announce("203.0.113.0/24")
		itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
		etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	}
	r.WaitMetric(program.DropSeries("control", "wrong_key"), strangers*each)
	r.WaitMetric(program.DropSeries("relay", "unknown_subscriber"), strangers*each)
	check.Eventually(t, "both refusals in the log", func() bool {
		return strings.Contains(r.Output(), "wrong_key") && strings.Contains(r.Output(), "unknown_subscriber")
	})
	// Each kind once a minute, and a slow run may reach a second minute.
	if lines := strings.Count(r.Output(), "refused:"); lines > 4 {
		t.Errorf("%d refusals were logged", lines)
	}
}

func TestIdleAdminConnectionsAreBoundedAndLeaveRoutersServed(t *testing.T) {
	const limit, spare = 256, 64
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	itr, etr := r.Leaves()
	var held []net.Conn
	ask := func(wait time.Duration) bool {
		conn, err := net.DialTimeout("tcp", r.Admin, check.Patience)
		check.NoError(t, err)
		t.Cleanup(func() { conn.Close() })
		held = append(held, conn)
		check.NoError(t, conn.SetDeadline(time.Now().Add(wait)))
		_, _ = fmt.Fprint(conn, "GET /healthz HTTP/1.1\r\nHost: lispms\r\n\r\n") // a failure shows in Read
		_, err = conn.Read(make([]byte, 512))
		return err == nil
	}
	for n := range limit {
		if !ask(check.Patience) {
			t.Fatalf("connection %d was not served", n)
		}
	}
	if ask(200 * time.Millisecond) {
		t.Error("a connection beyond the limit was served")
	}
	etr.Announce("203.0.113.128/25")
	itr.Resolves("203.0.113.200", rawlisp.Mapping("203.0.113.128/25", etr.IP))
	for _, conn := range held[:spare] {
		conn.Close()
	}
	r.Root().Want(http.StatusOK, "GET", "/status", "")
}

// The figures are those of docs/security.md.
func TestDNSRatio(t *testing.T) {
	const zone = "lisp.example.net."
	var nodes []msdns.Node
	h := msdns.NewHandler(msdns.Sources{Nodes: func() []msdns.Node { return nodes }}, nil)
	addrs := []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")}
	h.Configure(msdns.Settings{Zone: zone, NameServers: []string{"ns." + zone}, NameServerAddrs: addrs, Contact: "hostmaster." + zone}, time.Now())
	worst := func() (ratio float64) {
		for _, name := range []string{"", "x.", "ns.", "_lisp-control._udp.", "_lisp-data._udp."} {
			for _, kind := range []uint16{dns.TypeSOA, dns.TypeNS, dns.TypeA, dns.TypeAAAA, dns.TypeSRV, dns.TypeANY} {
				plain := new(dns.Msg).SetQuestion(name+zone, kind)
				for _, query := range [][]byte{check.Must(plain.Pack()), check.Must(plain.SetEdns0(4096, false).Pack())} {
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
		e := msdns.Endpoint{Addrs: []netip.Addr{netip.AddrFrom4([4]byte{192, 0, 2, n + 1}), netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 15: n + 1})}, Port: rawlisp.ControlPort}
		nodes = append(nodes, msdns.Node{Name: fmt.Sprint("n", n), Control: e, Relay: e})
		ratios = append(ratios, worst())
	}
	t.Logf("%.1f", ratios)
	if most := slices.Max(ratios); ratios[0] > 3 || most > 28 {
		t.Errorf("the worst ratio is %.1f with one node and %.1f with many", ratios[0], most)
	}
}
