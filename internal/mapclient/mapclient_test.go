package mapclient

import (
	"encoding/hex"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

var (
	itr     = netip.MustParseAddrPort("192.0.2.1:4342")
	serverA = netip.MustParseAddrPort("192.0.2.10:4342")
	serverB = netip.MustParseAddrPort("192.0.2.11:4342")
	serverC = netip.MustParseAddrPort("192.0.2.12:4342")
)

func plainRequest() Request {
	return Request{Nonce: 0x0102030405060708, EID: lisp.MustParseEID("10.1.2.3"), ITRRLOCs: []netip.Addr{itr.Addr()}}
}

func checkBytes(t *testing.T, got []byte, want string) {
	t.Helper()
	if hex.EncodeToString(got) != strings.ReplaceAll(want, " ", "") {
		t.Errorf("got  %x\nwant %s", got, want)
	}
}

// The expected bytes are written from the figures of RFC 9301 §5.2 and RFC 9437 §4.
func TestRequestBytes(t *testing.T) {
	const nonce, rloc, record = " 0102030405060708 ", " 0001 c0000201 ", "20 0001 0a010203"
	identity := " 07" + strings.Repeat("00", 15+8)
	for _, c := range []struct {
		name   string
		change func(*Request)
		want   string
	}{
		{"plain", func(*Request) {}, "10000001" + nonce + "0000" + rloc + "00" + record},
		{"probe", func(r *Request) { r.Probe = true }, "12000001" + nonce + "0000" + rloc + "00" + record},
		{"solicited", func(r *Request) { r.Solicited = true }, "10400001" + nonce + "0000" + rloc + "00" + record},
		{"SMR", func(r *Request) {
			r.Solicit = true
			r.SourceEID = lisp.MustParseEID("10.9.9.9")
		}, "11000001" + nonce + "0001 0a090909" + rloc + "00" + record},
		{"subscribe", func(r *Request) {
			r.Subscribe = true
			r.Identity.XTRID[0] = 7
		}, "10100001" + nonce + "0000" + rloc + "80" + record + identity},
	} {
		t.Run(c.name, func(t *testing.T) {
			request := plainRequest()
			c.change(&request)
			checkBytes(t, request.AppendTo([]byte{0xee}), "ee"+c.want)
		})
	}
}

func TestECMWrapsTheRequest(t *testing.T) {
	request := plainRequest()
	message := request.AppendECM(nil, itr)
	checkBytes(t, message[:4], "80000000")
	checkBytes(t, message[16:28], "c0000201 0a010203 10f6 10f6") // inner addresses and ports
	checkBytes(t, message[32:], hex.EncodeToString(request.AppendTo(nil)))

	request.DDT = true
	checkBytes(t, request.AppendECM(nil, itr)[:4], "84000000")
}

func TestLongestRequestDoesNotAllocate(t *testing.T) {
	host := lisp.AddrEID(7, netip.MustParseAddr("2001:db8::1"))
	from := netip.MustParseAddrPort("[2001:db8:f::1]:4342")
	rlocs := []netip.Addr{from.Addr(), from.Addr().Next()}
	buffer := make([]byte, 0, MaxRequestSize)
	nonces := NewNonces()
	allocations := testing.AllocsPerRun(100, func() {
		request := Request{Nonce: nonces.Next(), EID: host, SourceEID: host, ITRRLOCs: rlocs}
		request.AppendECM(buffer, from)
	})
	if allocations != 0 {
		t.Errorf("%v allocations for each request", allocations)
	}
}

func TestShortNoncesFitAndAreNeverZero(t *testing.T) {
	nonces := NewNonces()
	for range 1000 {
		if nonce := nonces.Short(2); nonce < 1 || nonce > 3 {
			t.Fatalf("a nonce of two bits is %d", nonce)
		}
	}
	if first, second := NewNonces().Next(), NewNonces().Next(); first == second {
		t.Errorf("two sources both begin with %#x", first)
	}
}

func TestExchangeTakesTheServersInTurn(t *testing.T) {
	servers := []netip.AddrPort{serverA, serverB, serverC}
	exchange := Exchange{Turn: TurnOf(serverB, servers)}
	for i, want := range []netip.AddrPort{serverB, serverC, serverA, serverB} {
		now := time.Duration(i) * time.Second
		got := exchange.Try(servers, now)
		if got != want || exchange.Tries != i+1 || exchange.Sent != now {
			t.Errorf("try %d went to %s, not %s: %+v", i+1, got, want, exchange)
		}
	}
	if got := exchange.Try(nil, 0); got.IsValid() {
		t.Errorf("an empty list gave %s", got)
	}
}

func TestFailoverSkipsASilentServerOnce(t *testing.T) {
	var failover Failover
	silent := failover.Turn()
	failover.Skip(silent)
	failover.Skip(silent)
	if got := failover.Turn().Server([]netip.AddrPort{serverA, serverB, serverC}); got != serverB {
		t.Errorf("%s is in use, not the second server", got)
	}
}

func TestFailoverFollowsAChangedList(t *testing.T) {
	old := []netip.AddrPort{serverA, serverB}
	for _, c := range []struct {
		name string
		next []netip.AddrPort
		want netip.AddrPort
	}{
		{"unchanged", old, serverB},
		{"the server in use has moved", []netip.AddrPort{serverA, serverC, serverB}, serverB},
		{"the server in use is gone", []netip.AddrPort{serverA, serverC}, serverA},
		{"a new first choice", []netip.AddrPort{serverC, serverB}, serverC},
		{"empty", nil, netip.AddrPort{}},
	} {
		var failover Failover
		for range 3 { // once round the list, and on to the second server
			failover.Skip(failover.Turn())
		}
		failover.ChangeList(old, c.next)
		if got := failover.Turn().Server(c.next); got != c.want {
			t.Errorf("%s: %s is in use, not %s", c.name, got, c.want)
		}
	}
}
