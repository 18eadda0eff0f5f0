package discover

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/lispms/lispms/internal/ippacket"
)

var domain = Name{Domain: "z.", Service: Control}

const srv = "_lisp-control._udp.z. 60 SRV "

func safe(a netip.Addr) bool { return ippacket.SafeTarget(a, false) }

// world is a name server and a clock. Its first address never answers.
type world struct {
	*Tracker
	t       *testing.T
	now     time.Time
	records []string
	// broken is part of the names that get SERVFAIL.
	broken  string
	queries int
}

func newWorld(t *testing.T, name Name, records ...string) *world {
	w := &world{t: t, now: time.Unix(1_800_000_000, 0), records: records}
	servers := []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:1"), netip.MustParseAddrPort("127.0.0.1:2")}
	w.Tracker = NewTracker(&Client{Servers: servers, exchange: w.exchange}, []Name{name}, safe, slog.New(slog.DiscardHandler), nil)
	return w
}

func (w *world) exchange(query *dns.Msg, server netip.AddrPort) (*dns.Msg, error) {
	if server.Port() == 1 {
		return nil, errors.New("timeout")
	}
	w.queries++
	q, reply := query.Question[0], new(dns.Msg).SetReply(query)
	if w.broken != "" && strings.Contains(q.Name, w.broken) {
		return reply.SetRcode(query, dns.RcodeServerFailure), nil
	}
	slices.Reverse(w.records)
	for _, text := range w.records {
		record, err := dns.NewRR(text)
		if err != nil {
			w.t.Error(err)
		} else if h := record.Header(); h.Name == "stray." || h.Name == q.Name && (h.Rrtype == q.Qtype || h.Rrtype == dns.TypeCNAME) {
			reply.Answer = append(reply.Answer, record)
		}
	}
	return reply, nil
}

func (w *world) after(d time.Duration) (changed bool) {
	w.now = w.now.Add(d)
	return w.Refresh(w.t.Context(), w.now)
}

func (w *world) want(name Name, addrs string) {
	w.t.Helper()
	if got := fmt.Sprint(w.Addrs(name)); got != "["+addrs+"]" {
		w.t.Errorf("got %s, want [%s] from %q", got, addrs, w.records)
	}
}

func TestWhatANameLeadsTo(t *testing.T) {
	const a, apex = "a. 60 A 192.0.2.1", "z. 60 A 192.0.2.9"
	for _, c := range [][]string{
		{"192.0.2.1:5 [2001:db8::2]:6", srv + "2 9 6 b.", srv + "1 0 5 a.", a, "b. 60 AAAA 2001:db8::2", apex},
		{"192.0.2.9:4342", apex, "stray. 60 A 192.0.2.66"},
		{"192.0.2.1:4342", "z. 60 CNAME y.", "y. 60 CNAME a.", a},
		{"192.0.2.1:5", "_lisp-control._udp.z. 60 CNAME s.", "s. 60 SRV 1 1 5 a.", a},
		{"", "z. 60 CNAME y.", "y. 60 CNAME z."},
		{"", srv + "0 0 0 .", apex},
		{"", "z. 60 A 127.0.0.1", "z. 60 A 224.0.0.1", "z. 60 A 0.0.0.0", "z. 60 AAAA fe80::1", "z. 60 AAAA ::ffff:127.0.0.1"},
	} {
		w := newWorld(t, domain, c[1:]...)
		w.after(0)
		w.want(domain, c[0])
	}
	host := Name{Domain: "z.", Service: Control, Port: 7}
	w := newWorld(t, host, srv+"1 1 5 a.", a, apex)
	w.after(0)
	w.want(host, "192.0.2.9:7")
}

func TestWeightsShareTheClientsAndTheOrderStays(t *testing.T) {
	first := map[uint16]int{}
	for range 1000 {
		w := newWorld(t, domain, srv+"1 75 1 a.", srv+"1 25 2 a.", srv+"1 0 3 a.", "a. 60 A 192.0.2.1")
		w.after(0)
		first[w.Addrs(domain)[0].Port()]++
		if w.Tracker = NewTracker(w.client, []Name{domain}, safe, w.log, w.Tracker); w.after(0) || w.after(time.Hour) {
			t.Fatal("the same records gave another order")
		}
	}
	// Seven standard deviations.
	if first[1] < 650 || first[1] > 850 || first[3] > 20 {
		t.Errorf("first choices by port: %v", first)
	}
}

func TestTTLIsFollowedWithinBounds(t *testing.T) {
	for ttl, lifetime := range map[int]time.Duration{0: 5 * time.Second, 90: 90 * time.Second, 86400: time.Hour} {
		w := newWorld(t, domain, fmt.Sprintf("z. %d CNAME a.", ttl), "a. 99999 A 192.0.2.1")
		w.after(0)
		if w.records = []string{"z. 60 A 192.0.2.2"}; w.after(lifetime-time.Millisecond) || !w.after(time.Millisecond) {
			t.Errorf("a TTL of %d did not last %s", ttl, lifetime)
		}
		w.want(domain, "192.0.2.2:4342")
	}
}

func TestFailuresKeepTheLastGoodAnswer(t *testing.T) {
	w := newWorld(t, domain, srv+"1 1 5 a.", srv+"2 1 5 b.", "a. 60 A 192.0.2.1", "b. 60 A 192.0.2.2", "z. 60 A 192.0.2.9")
	w.broken = "_udp"
	w.after(0)
	w.want(domain, "")
	if before := w.queries; w.after(firstRetry/2) || w.queries != before {
		t.Error("asked again at once")
	}
	w.broken = "a."
	w.after(firstRetry)
	w.want(domain, "192.0.2.2:5")
	for _, w.broken = range []string{"", "a.", "."} {
		w.after(time.Hour)
		w.want(domain, "192.0.2.1:5 192.0.2.2:5")
	}
	w.broken, w.records = "", nil
	w.after(time.Hour)
	w.want(domain, "192.0.2.1:5 192.0.2.2:5")
	w.records = []string{srv + "0 0 0 ."}
	w.after(lastRetry)
	w.want(domain, "")
}

func TestParseName(t *testing.T) {
	for text, want := range map[string]string{
		"LISP.Example.": "lisp.example", "ms1:5342": "ms1:5342",
		"192.0.2.300": "", "192.0.2.1": "", "fe80::1": "", "a..b": "", "a:0": "", "a:": "", "a b": "", "": "", strings.Repeat("a.", 120): "",
	} {
		if name, ok := ParseName(text, Control); name.String() != want || ok != (want != "") {
			t.Errorf("%q: got %q, %t", text, name, ok)
		}
	}
}

func TestSystemNameServers(t *testing.T) {
	path := filepath.Join(t.TempDir(), "resolv.conf")
	if err := os.WriteFile(path, []byte("search a\nnameserver 192.0.2.53\nnameserver 2001:db8::53\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	if got, err := readNameServers(path); fmt.Sprint(got) != "[192.0.2.53:53 [2001:db8::53]:53]" {
		t.Error(got, err)
	}
}
