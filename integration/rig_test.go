package integration_test

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

// rig is a server and room for routers around it. In its configuration "@"
// stands for the first three bytes of the rig's addresses, so "@2" is ip(2).
// The server is @1, the ITR of leaf A is @2 and the ETR of leaf B is @3.
type rig struct {
	*daemon
	t       testing.TB
	block   string
	routers machine
}

const onLoopback = `listen: {control: ["@1:4342"], relay: ["@1:4341"], admin: "@1:8342"}` + "\n"

var keyB = sha256Key("secret-of-b")

// leafB is the usual site. Each option is one more "key: value".
func leafB(options ...string) string {
	return siteWith(`{eid: 203.0.113.0/24, more_specifics: true}, {eid: "2001:db8:b::/48", more_specifics: true}`, options...)
}

func siteWith(prefixes string, options ...string) string {
	return "sites:\n  - name: leaf-b\n    keys: [{id: 0, secret: secret-of-b}]\n    prefixes: [" + prefixes + "]\n" + indented(options)
}

// leafA is the usual subscriber.
func leafA(options ...string) string {
	return "subscribers:\n  - name: leaf-a\n    rlocs: [\"@2/32\", \"2001:db8:ffff::2/128\"]\n" + indented(options)
}

func indented(options []string) string {
	var text strings.Builder
	for _, option := range options {
		text.WriteString("    " + option + "\n")
	}
	return text.String()
}

var blocksTaken atomic.Uint32

// loopbackBlock reserves 127.x.y.0/24, also against other runs of the tests.
func loopbackBlock(t testing.TB) string {
	t.Helper()
	var err error
	for range 20 {
		block := fmt.Sprintf("127.%d.%d.", 20+os.Getpid()%200, blocksTaken.Add(1)%256)
		var claim net.PacketConn
		if claim, err = net.ListenPacket("udp4", block+"254:4340"); err == nil {
			t.Cleanup(func() { claim.Close() })
			return block
		}
	}
	testenv.Missing(t, "needs all of 127.0.0.0/8 on the loopback interface: "+err.Error())
	return ""
}

// newRig starts a server on loopback addresses of its own, and lets the test
// run in parallel.
func newRig(t *testing.T, config string) *rig {
	t.Helper()
	t.Parallel()
	return startRig(t, config)
}

func startRig(t testing.TB, config string) *rig {
	t.Helper()
	r := &rig{t: t, block: loopbackBlock(t), routers: thisHost}
	if !strings.HasPrefix(config, "listen:") {
		config = onLoopback + config
	}
	r.daemon = thisHost.serve(t, r.ip(1)+":8342", r.expand(config))
	return r
}

func (r *rig) expand(config string) string { return strings.ReplaceAll(config, "@", r.block) }
func (r *rig) ip(n int) string             { return r.block + strconv.Itoa(n) }

var lastNonce atomic.Uint64

func freshNonce() uint64 { return 0x1122334400000000 + lastNonce.Add(1) }

// registration is leaf B's Map-Register, asking for proxy replies and a Map-Notify.
func registration(records ...record) message {
	return message{kind: typeRegister, flags: proxyBit | wantNotifyBit, nonce: freshNonce(), records: records, signing: keyB}
}

// router stands in for an xTR.
type router struct {
	t                      testing.TB
	server                 *daemon
	ip                     string
	resolver, msRLOC       netip.AddrPort
	data, control, replies *socket
}

func (r *rig) router(n int) *router {
	r.t.Helper()
	return r.routerAt(r.ip(n), r.ip(1))
}

func (r *rig) routerAt(ip, server string) *router {
	r.t.Helper()
	return &router{
		t: r.t, server: r.daemon, ip: ip, resolver: at(server, controlPort), msRLOC: at(server, dataPort),
		data:    r.routers.listen(r.t, at(ip, dataPort)),
		control: r.routers.listen(r.t, at(ip, controlPort)),
		replies: r.routers.listen(r.t, at(ip, replyPort)),
	}
}

// leaves returns the ITR of leaf A, and the ETR of leaf B once it has
// registered 203.0.113.0/24 and 2001:db8:b::/48.
func (r *rig) leaves() (itr, etr *router) {
	r.t.Helper()
	itr, etr = r.router(2), r.router(3)
	etr.announce("203.0.113.0/24", "2001:db8:b::/48")
	return itr, etr
}

// announce registers prefixes with the router as their locator.
func (x *router) announce(eids ...string) {
	x.t.Helper()
	var records []record
	for _, eid := range eids {
		records = append(records, mapping(eid, x.ip))
	}
	x.register(registration(records...))
}

// register demands a Map-Notify that lists every record.
func (x *router) register(m message) {
	x.t.Helper()
	wantRecords(x.t, x.offer(m), m.records...)
}

// offer sends a Map-Register and returns the records of its Map-Notify.
func (x *router) offer(m message) []record {
	x.t.Helper()
	x.control.send(x.resolver, m.bytes())
	return acknowledged(x.t, x.control.receiveFrom(x.resolver), m)
}

// acknowledged checks that wire is the Map-Notify for m and returns its records.
func acknowledged(t testing.TB, wire []byte, m message) []record {
	t.Helper()
	notify := parseNotify(t, wire, m.signing)
	if notify.nonce != m.nonce || !bytes.Equal(notify.trailer, m.trailer) {
		t.Fatalf("the Map-Notify has nonce %#x and trailer %x, want %#x and %x", notify.nonce, notify.trailer, m.nonce, m.trailer)
	}
	return proxied(notify.records)
}

// refused demands that a control message is counted for reason and not answered.
func (x *router) refused(wire []byte, reason string) {
	x.t.Helper()
	x.server.drops("control", reason, func() { x.control.send(x.resolver, wire) })
	wantNothing(x.control)
}

func (x *router) request(eids ...string) request {
	return request{nonce: freshNonce(), itrRLOCs: []string{x.ip}, eids: eids}
}

// resolve sends a Map-Request in an ECM and returns the records of the answer.
func (x *router) resolve(eids ...string) []record {
	x.t.Helper()
	q := x.request(eids...)
	x.control.send(x.resolver, q.ecm())
	return x.answer(x.control, q.nonce)
}

// resolves checks the answer for one EID.
func (x *router) resolves(eid string, want ...record) {
	x.t.Helper()
	wantRecords(x.t, x.resolve(eid), want...)
}

// answer returns the records of the next Map-Reply at s.
func (x *router) answer(s *socket, nonce uint64) []record {
	x.t.Helper()
	reply := parseMessage(x.t, s.receiveFrom(x.resolver), typeReply)
	if reply.nonce != nonce || reply.flags != 0 {
		x.t.Fatalf("the Map-Reply has nonce %#x and flags %#x, want %#x and none", reply.nonce, reply.flags, nonce)
	}
	return reply.records
}

// unsolicited returns the records of the next Unsolicited Map-Reply.
func (x *router) unsolicited(nonce uint64) []record {
	x.t.Helper()
	return x.answer(x.replies, nonce)
}

// tunnel sends a packet to MS_RLOC.
func (x *router) tunnel(header string, inner []byte) {
	x.t.Helper()
	x.data.send(x.msRLOC, encapsulate(header, inner))
}

// dropped demands that the relay counts a packet for reason.
func (x *router) dropped(header string, inner []byte, reason string) {
	x.t.Helper()
	x.server.drops("relay", reason, func() { x.tunnel(header, inner) })
}

// delivered checks the next data packet: from MS_RLOC, with this header and the
// inner packet untouched.
func (x *router) delivered(header string, inner []byte) arrival {
	x.t.Helper()
	got := x.data.receive()
	if want := encapsulate(header, inner); !bytes.Equal(got.Payload, want) || got.Src.Addr() != x.msRLOC.Addr() {
		x.t.Fatalf("relayed packet differs\n got %x from %s\nwant %x from %s", got.Payload, got.Src.Addr(), want, x.msRLOC.Addr())
	}
	return got
}
