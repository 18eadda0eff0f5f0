package dns

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/lispms/lispms/internal/ratelimit"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

var (
	listed   = netip.MustParseAddr("198.51.100.9")
	stranger = netip.MustParseAddr("203.0.113.9")
	start    = time.Unix(1_800_000_000, 0)
)

// testHandler publishes nodes that have no relay, and maps every EID to itself.
func testHandler(count, rate int) *Handler {
	var nodes []Node
	for i := range count {
		nodes = append(nodes, Node{Name: fmt.Sprint("N", i), Control: Endpoint{[]netip.Addr{netip.AddrFrom4([4]byte{192, 0, 2, byte(i + 1)})}, 4342}})
	}
	h := NewHandler(Sources{Nodes: func() []Node { return nodes }, Mapping: func(eid lisp.EID) Mapping { return Mapping{Record: lisp.Record{EID: eid}} }}, nil)
	h.Configure(Settings{
		Zone: "z.test.", TTL: 60, NameServers: []string{"ns.z.test."}, Contact: "me.z.test.",
		TXTNetworks: []netip.Prefix{ratelimit.Network(listed)}, QueriesPerSecond: rate,
	}, start)
	return h
}

func question(name string, kind uint16) *dns.Msg { return new(dns.Msg).SetQuestion(name, kind) }

func pack(t testing.TB, query *dns.Msg) []byte {
	t.Helper()
	wire, err := query.Pack()
	if err != nil {
		t.Fatal(err)
	}
	return wire
}

func ask(t *testing.T, h *Handler, query *dns.Msg, from netip.Addr, overTCP bool) (reply dns.Msg) {
	t.Helper()
	if err := reply.Unpack(h.Answer(pack(t, query), from, overTCP, start)); err != nil {
		t.Fatal(err)
	}
	return reply
}

func TestMappingNames(t *testing.T) {
	h := testHandler(1, 0)
	for name, want := range map[string]string{
		"10.1.2.3.eid":       "eid=10.1.2.3/32 instance=0 ",
		"10.1.2.3.I7.EID":    "eid=10.1.2.3/32 instance=7 ",
		"2001-DB8--7.i9.eid": "eid=2001:db8::7/128 instance=9 ",
		"2001:db8::7.eid":    "eid=2001:db8::7/128 instance=0 ",
		"eid":                "NOERROR", "i7.eid": "NOERROR", "3.eid": "NOERROR", "1.2.3.i7.eid": "NOERROR",
		"256.eid": "NXDOMAIN", "1.10.1.2.3.eid": "NXDOMAIN", "i4294967296.eid": "NXDOMAIN", `10\.1.2.3.eid`: "NXDOMAIN", "fe80::1%a.eid": "NXDOMAIN",
	} {
		query := question(name+".z.test.", dns.TypeTXT)
		reply := ask(t, h, query, listed, false)
		records := slices.Concat(reply.Answer, reply.Ns)
		got := dns.RcodeToString[reply.Rcode]
		if text, ok := records[0].(*dns.TXT); ok {
			got = text.Txt[0]
		}
		if !strings.HasPrefix(got, want) || records[0].Header().Ttl != 0 {
			t.Errorf("%s: want %s with a TTL of 0, got\n%v", name, want, &reply)
		}
		if reply := ask(t, h, query, stranger, true); reply.Rcode != dns.RcodeRefused || len(reply.Answer) > 0 {
			t.Errorf("%s: a stranger got\n%v", name, &reply)
		}
	}
}

func TestLoadingNodeFailsEveryQuery(t *testing.T) {
	h := testHandler(1, 0)
	h.sources.Loading = func() bool { return true }
	for _, name := range []string{"10.1.2.3.eid.z.test.", "control.other.z.test.", "z.test."} {
		reply := ask(t, h, question(name, dns.TypeANY), listed, true)
		if reply.Rcode != dns.RcodeServerFailure || len(reply.Answer)+len(reply.Ns) > 0 {
			t.Errorf("%s: got\n%v", name, &reply)
		}
	}
}

func TestWhatDoesNotFit(t *testing.T) {
	for _, c := range []struct {
		nodes, answers, extra int
		size                  uint16
		overTCP               bool
	}{
		{nodes: 2, answers: 2, extra: 2},
		{nodes: 11, answers: 11},
		{nodes: 20},
		{nodes: 20, size: 1232, answers: 20, extra: 21},
		{nodes: 40, size: 4096, extra: 1},
		{nodes: 40, overTCP: true, answers: 40, extra: 40},
	} {
		query := question("_lisp-control._udp.z.test.", dns.TypeSRV)
		if c.size > 0 {
			query.SetEdns0(c.size, false)
		}
		reply := ask(t, testHandler(c.nodes, 0), query, stranger, c.overTCP)
		if len(reply.Answer) != c.answers || len(reply.Extra) != c.extra || reply.Truncated != (c.answers == 0) {
			t.Errorf("%+v: got %d answers and %d extra, TC %t", c, len(reply.Answer), len(reply.Extra), reply.Truncated)
		}
	}
}

func TestNoRelayIsSaidOutright(t *testing.T) {
	reply := ask(t, testHandler(1, 0), question("_lisp-data._udp.z.test.", dns.TypeSRV), stranger, false)
	if len(reply.Answer) != 1 || !strings.HasSuffix(reply.Answer[0].String(), "0 0 0 .") {
		t.Error(&reply)
	}
}

func TestOddQueries(t *testing.T) {
	for name, c := range map[string]struct {
		edit func(*dns.Msg)
		want int
	}{
		"no question":   {func(m *dns.Msg) { m.Question = nil }, dns.RcodeFormatError},
		"two questions": {func(m *dns.Msg) { m.Question = append(m.Question, m.Question[0]) }, dns.RcodeFormatError},
		"two OPTs":      {func(m *dns.Msg) { m.SetEdns0(512, false).SetEdns0(512, false) }, dns.RcodeFormatError},
		"update":        {func(m *dns.Msg) { m.Opcode = dns.OpcodeUpdate }, dns.RcodeNotImplemented},
		"chaos":         {func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS }, dns.RcodeRefused},
		"transfer":      {func(m *dns.Msg) { m.Question[0].Qtype = dns.TypeAXFR }, dns.RcodeRefused},
		"escaped dot":   {func(m *dns.Msg) { m.Question[0].Name = `a\.z.test.` }, dns.RcodeRefused},
	} {
		query := question("z.test.", dns.TypeSOA)
		c.edit(query)
		if reply := ask(t, testHandler(1, 0), query, listed, true); reply.Rcode != c.want || len(reply.Answer) > 0 {
			t.Errorf("%s: got\n%v", name, &reply)
		}
	}
}

func TestRateLimitSlipsAndRenews(t *testing.T) {
	h, query := testHandler(1, 10), pack(t, question("z.test.", dns.TypeSOA))
	for i := range 30 {
		response := h.Answer(query, netip.AddrFrom4([4]byte{203, 0, 113, byte(i)}), false, start)
		if i >= 10 && response != nil && (len(response) > len(query) || response[2]&0x02 == 0) {
			t.Errorf("response %d is larger than its query, or lacks TC: %x", i, response)
		}
	}
	h.Answer(query, stranger, true, start)
	h.Answer(query, stranger, false, start.Add(time.Second))
	if got := h.Results(); got["answered"] != 12 || got["slipped"] != 10 || got["rate_limited"] != 10 {
		t.Error(got)
	}
}

func TestPanicCostsOneQuery(t *testing.T) {
	var log strings.Builder
	h := testHandler(1, 0)
	h.guard.Log = slog.New(slog.NewTextHandler(&log, nil))
	h.sources.Mapping = func(lisp.EID) Mapping { panic("bug") }
	if response := h.Answer(pack(t, question("10.1.2.3.eid.z.test.", dns.TypeTXT)), listed, false, start); response != nil {
		t.Errorf("answered with %x", response)
	}
	ask(t, h, question("z.test.", dns.TypeSOA), listed, false)
	if got := h.Results(); got["internal_error"] != 1 || got["answered"] != 1 || !strings.Contains(log.String(), "(*Handler).resolve") {
		t.Errorf("counted %v, logged %q", got, &log)
	}
}

func TestConnectionsAreBounded(t *testing.T) {
	server, err := Listen([]transport.Listen{{Addr: netip.MustParseAddr("127.0.0.1")}}, testHandler(1, 0))
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	for i := range maxConnectionsPerNetwork + 1 {
		conn, err := net.Dial("tcp", server.Addrs()[0].String())
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		if i == maxConnectionsPerNetwork {
			_, _ = io.ReadAll(conn) // until the server closes it
		}
	}
	if got := server.handler.Results()["connection_limit"]; got != 1 {
		t.Errorf("%d connections were turned away, want 1", got)
	}
}

func FuzzAnswer(f *testing.F) {
	for _, name := range []string{"z.test.", "_lisp-control._udp.z.test.", "10.1.2.3.i7.eid.z.test.", "2001-db8--7.eid.z.test.", "."} {
		f.Add(pack(f, question(name, dns.TypeANY)))
		f.Add(pack(f, question(name, dns.TypeTXT).SetEdns0(4096, true)))
	}
	h := testHandler(40, 0)
	f.Fuzz(func(t *testing.T, query []byte) {
		response := h.Answer(query, listed, false, start)
		if isQuery := len(query) >= headerLen && query[2]&responseBit == 0; isQuery != (response != nil) {
			t.Fatalf("got %x", response)
		} else if !isQuery {
			return
		}
		var reply dns.Msg
		err := reply.Unpack(response)
		if err != nil || len(response) > 1232 || string(response[:2]) != string(query[:2]) || !reply.Response || reply.RecursionAvailable || reply.Rcode == dns.RcodeServerFailure {
			t.Fatalf("got %x: %v", response, err)
		}
	})
}
