package xtr

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/lisp"
)

const (
	ourHost   = "198.51.100.7"
	theirHost = "203.0.113.7"
)

var (
	eid         = lisp.MustParseEID
	secret      = []byte("example")
	theirPrefix = "203.0.113.0/24"
)

func rloc(n byte) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, n}) }

func at(n byte, port uint16) netip.AddrPort { return netip.AddrPortFrom(rloc(n), port) }

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

// mapping has a TTL of 10 minutes, and locators whose priorities follow their order.
func mapping(prefix string, version lisp.Version, rlocs ...byte) lisp.Record {
	var locators []lisp.Locator
	for i, n := range rlocs {
		locators = append(locators, lisp.Locator{Addr: rloc(n), Priority: uint8(i + 1), Weight: 100, Reachable: true})
	}
	return lisp.Record{EID: eid(prefix), Version: version, TTL: 10, Locators: lisp.NewLocators(locators...)}
}

func withGPE(r lisp.Record) lisp.Record {
	locators := slices.Collect(r.Locators.All())
	for i, l := range locators {
		locators[i] = lisp.Locator{Addr: l.Addr, Priority: l.Priority, Weight: l.Weight, Reachable: true, GPE: true}
	}
	r.Locators = lisp.NewLocators(locators...)
	return r
}

func ipPacket(from, to string, size int) []byte {
	port := func(a string) netip.AddrPort { return netip.AddrPortFrom(netip.MustParseAddr(a), 9) }
	return ippacket.AppendUDP(nil, port(from), port(to), make([]byte, size))
}

// bench is a router at 192.0.2.2, whose mapping system is at 192.0.2.1.
type bench struct {
	*Worker
	t                    testing.TB
	cfg                  Config
	clock                time.Time
	log                  bytes.Buffer
	delivered, forwarded [][]byte
	panicsExpected       uint64
}

func assisted(c *Config) { c.Relays = []netip.AddrPort{at(1, lisp.DataPort)} }

func registering(c *Config) {
	c.MapServers = []MapServer{{Addr: at(1, lisp.ControlPort), Algorithm: lisp.HMACSHA256, Secret: secret, ProxyReply: true}}
}

func versioned(v lisp.Version, rlocs ...byte) func(*Config) {
	return func(c *Config) { c.Database = []lisp.Record{mapping("198.51.100.0/25", v, append(rlocs, 2)...)} }
}

func newBench(t testing.TB, edits ...func(*Config)) *bench {
	b := &bench{t: t, clock: time.Unix(1_800_000_000, 0), cfg: Config{
		RLOCs: []netip.Addr{rloc(2)}, MapResolvers: []netip.AddrPort{at(1, lisp.ControlPort)}, MaxCache: 100, Devices: []Device{{}},
	}}
	versioned(0)(&b.cfg)
	for _, edit := range edits {
		edit(&b.cfg)
	}
	b.Worker = New(b.cfg, Options{Host: b, Log: slog.New(slog.NewTextHandler(&b.log, nil))}, b.clock).NewWorker()
	t.Cleanup(func() { // the router survives a panic, but a test must not
		if got := b.counters.drops[internalError].Load(); got != b.panicsExpected {
			t.Errorf("%d panics, want %d:\n%s", got, b.panicsExpected, &b.log)
		}
	})
	return b
}

func (b *bench) reload(edit func(*Config)) {
	edit(&b.cfg)
	b.Reload(b.cfg, b.clock)
}

func (b *bench) Deliver(_ int, packet []byte) bool {
	b.delivered = append(b.delivered, bytes.Clone(packet))
	return true
}

func (b *bench) Forward(packet []byte) bool {
	b.forwarded = append(b.forwarded, bytes.Clone(packet))
	return true
}

type datagrams []lisp.Datagram

func (b *bench) fromDevice(device int, packet []byte) datagrams {
	var out lisp.Batch
	b.Encapsulate(device, append(make([]byte, Headroom), packet...), b.clock, &out)
	return out.Datagrams
}

func (b *bench) sendTo(host string) datagrams { return b.fromDevice(0, ipPacket(ourHost, host, 0)) }

func (b *bench) receive(from netip.AddrPort, port uint16, payload []byte) datagrams {
	var out lisp.Batch
	d := lisp.Datagram{Payload: payload, Remote: from, Local: at(2, port)}
	if port == lisp.DataPort {
		d.Plane = lisp.DataPlane
	}
	b.Handle([]lisp.Datagram{d}, b.clock, &out)
	return out.Datagrams
}

// arrive is a packet from their host to ours, by way of 192.0.2.3.
func (b *bench) arrive(header string) (delivered bool, sent datagrams) {
	before := len(b.delivered)
	sent = b.receive(at(3, 50000), lisp.DataPort, append(unhex(header), ipPacket(theirHost, ourHost, 0)...))
	return len(b.delivered) > before, sent
}

func (b *bench) wait(d time.Duration) datagrams {
	var out lisp.Batch
	for ; d > 0; d -= TickInterval {
		b.clock = b.clock.Add(TickInterval)
		b.Tick(b.clock, &out)
	}
	return out.Datagrams
}

func replyWith(nonce uint64, records ...lisp.Record) []byte {
	return (&lisp.MapReply{Nonce: nonce, Records: records}).AppendTo(nil)
}

// requests decodes the Map-Requests among datagrams, encapsulated or not.
func (ds datagrams) requests() (requests []lisp.MapRequest) {
	for _, d := range ds {
		message := d.Payload
		if ecm := (lisp.ECM{}); ecm.Decode(message) == nil {
			message = ecm.Message
		}
		if m := (lisp.MapRequest{}); d.Plane == lisp.ControlPlane && m.Decode(message) == nil {
			requests = append(requests, m)
		}
	}
	return requests
}

func (ds datagrams) targets() string {
	var targets []string
	for _, d := range ds {
		targets = append(targets, fmt.Sprintf("%d:%d", d.Remote.Addr().As4()[3], d.Remote.Port()))
	}
	return strings.Join(targets, " ")
}

func (ds datagrams) dataNonce() uint64 { return uint64(be.Uint32(ds[0].Payload) & 0xffffff) }

func (b *bench) answer(sent datagrams, records ...lisp.Record) {
	b.t.Helper()
	requests := sent.requests()
	if len(requests) == 0 {
		b.t.Fatalf("no Map-Request among %q", sent.targets())
	}
	b.receive(at(1, lisp.ControlPort), lisp.ControlPort, replyWith(requests[0].Nonce, records...))
}

// learn caches records as the answer for their host, and lets the query end.
func (b *bench) learn(records ...lisp.Record) {
	b.t.Helper()
	b.answer(b.sendTo(theirHost), records...)
	b.clock = b.clock.Add(time.Second)
}

func (b *bench) wantDrops(reason string, n uint64) {
	b.t.Helper()
	if drops := b.Stats().Drops; drops[reason] != n {
		b.t.Errorf("%s is %d, want %d, in %v", reason, drops[reason], n, drops)
	}
}

func want[T comparable](t testing.TB, what string, got, wanted T) {
	t.Helper()
	if got != wanted {
		t.Errorf("%s: got %v, want %v", what, got, wanted)
	}
}

func wantHex(t testing.TB, got []byte, wanted string) {
	t.Helper()
	if !bytes.Equal(got, unhex(wanted)) {
		t.Errorf("got % x, want %s", got, wanted)
	}
}
