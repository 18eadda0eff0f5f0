package rig

import (
	"bytes"
	"net/netip"
	"sync/atomic"
	"testing"

	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

var lastNonce atomic.Uint64

// FreshNonce returns a nonce that no test of this process has used.
func FreshNonce() uint64 { return 0x1122334400000000 + lastNonce.Add(1) }

// Registration is leaf B's Map-Register, asking for proxy replies and a Map-Notify.
func Registration(records ...rawlisp.Record) rawlisp.Message {
	return rawlisp.Message{
		Kind:    rawlisp.TypeRegister,
		Flags:   rawlisp.ProxyBit | rawlisp.WantNotifyBit,
		Nonce:   FreshNonce(),
		Records: records,
		Signing: KeyB,
	}
}

// Router stands in for an xTR.
type Router struct {
	T                      testing.TB
	Server                 *program.Daemon
	IP                     string
	Resolver, MSRLOC       netip.AddrPort
	Data, Control, Replies *udptest.Socket
}

// Router opens the sockets of a router at IP(n).
func (r *Rig) Router(n int) *Router {
	r.T.Helper()
	return r.RouterAt(r.IP(n), r.IP(1))
}

// RouterAt is Router with any address, and any address of the server.
func (r *Rig) RouterAt(ip, server string) *Router {
	r.T.Helper()
	return &Router{
		T:        r.T,
		Server:   r.Daemon,
		IP:       ip,
		Resolver: rawlisp.At(server, rawlisp.ControlPort),
		MSRLOC:   rawlisp.At(server, rawlisp.DataPort),
		Data:     udptest.Listen(r.T, r.Routers, rawlisp.At(ip, rawlisp.DataPort)),
		Control:  udptest.Listen(r.T, r.Routers, rawlisp.At(ip, rawlisp.ControlPort)),
		Replies:  udptest.Listen(r.T, r.Routers, rawlisp.At(ip, rawlisp.ReplyPort)),
	}
}

// Leaves returns the ITR of leaf A, and the ETR of leaf B once it has
// registered 203.0.113.0/24 and 2001:db8:b::/48.
func (r *Rig) Leaves() (itr, etr *Router) {
	r.T.Helper()
	itr = r.Router(2)
	etr = r.Router(3)
	etr.Announce("203.0.113.0/24", "2001:db8:b::/48")
	return itr, etr
}

// Announce registers prefixes with the router as their locator.
func (x *Router) Announce(eids ...string) {
	x.T.Helper()
	var records []rawlisp.Record
	for _, eid := range eids {
		records = append(records, rawlisp.Mapping(eid, x.IP))
	}
	x.Register(Registration(records...))
}

// Register demands a Map-Notify that lists every record.
func (x *Router) Register(m rawlisp.Message) {
	x.T.Helper()
	rawlisp.WantRecords(x.T, x.Offer(m), m.Records...)
}

// Offer sends a Map-Register and returns the records of its Map-Notify.
func (x *Router) Offer(m rawlisp.Message) []rawlisp.Record {
	x.T.Helper()
	x.Control.Send(x.Resolver, m.Bytes())
	return Acknowledged(x.T, x.Control.ReceiveFrom(x.Resolver), m)
}

// Acknowledged checks that wire is the Map-Notify for m and returns its records.
func Acknowledged(t testing.TB, wire []byte, m rawlisp.Message) []rawlisp.Record {
	t.Helper()
	notify := rawlisp.ParseNotify(t, wire, m.Signing)
	if notify.Nonce != m.Nonce || !bytes.Equal(notify.Trailer, m.Trailer) {
		t.Fatalf("the Map-Notify has nonce %#x and trailer %x, want %#x and %x",
			notify.Nonce, notify.Trailer, m.Nonce, m.Trailer)
	}
	return rawlisp.Proxied(notify.Records)
}

// Told checks and acknowledges the next message, an unsolicited Map-Notify under leaf B's key.
func (x *Router) Told(want ...rawlisp.Record) {
	x.T.Helper()
	notify := rawlisp.ParseNotify(x.T, x.Control.ReceiveFrom(x.Resolver), KeyB)
	rawlisp.WantRecords(x.T, rawlisp.Proxied(notify.Records), want...)
	notify.Kind = rawlisp.TypeNotifyAck
	x.Control.Send(x.Resolver, notify.Bytes())
}

// Outdated demands that a Map-Register is refused for its version, and that the router is told the live mapping.
func (x *Router) Outdated(m rawlisp.Message, live rawlisp.Record) {
	x.T.Helper()
	x.Server.Drops("control", "stale_version", func() { x.Control.Send(x.Resolver, m.Bytes()) })
	x.Told(live)
}

// Refused demands that a control message is counted for reason and not answered.
func (x *Router) Refused(wire []byte, reason string) {
	x.T.Helper()
	x.Server.Drops("control", reason, func() { x.Control.Send(x.Resolver, wire) })
	udptest.WantNothing(x.Control)
}

// Request returns a Map-Request from this router, with a fresh nonce.
func (x *Router) Request(eids ...string) rawlisp.Request {
	return rawlisp.Request{Nonce: FreshNonce(), ITRRLOCs: []string{x.IP}, EIDs: eids}
}

// Resolve sends a Map-Request in an ECM and returns the records of the answer.
func (x *Router) Resolve(eids ...string) []rawlisp.Record {
	x.T.Helper()
	q := x.Request(eids...)
	x.Control.Send(x.Resolver, q.ECM())
	return x.Answer(x.Control, q.Nonce)
}

// Resolves checks the answer for one EID.
func (x *Router) Resolves(eid string, want ...rawlisp.Record) {
	x.T.Helper()
	rawlisp.WantRecords(x.T, x.Resolve(eid), want...)
}

// Answer returns the records of the next Map-Reply at s.
func (x *Router) Answer(s *udptest.Socket, nonce uint64) []rawlisp.Record {
	x.T.Helper()
	reply := rawlisp.ParseMessage(x.T, s.ReceiveFrom(x.Resolver), rawlisp.TypeReply)
	if reply.Nonce != nonce || reply.Flags != 0 {
		x.T.Fatalf("the Map-Reply has nonce %#x and flags %#x, want %#x and none", reply.Nonce, reply.Flags, nonce)
	}
	return reply.Records
}

// Unsolicited returns the records of the next Unsolicited Map-Reply.
func (x *Router) Unsolicited(nonce uint64) []rawlisp.Record {
	x.T.Helper()
	return x.Answer(x.Replies, nonce)
}

// Tunnel sends a packet to MS_RLOC.
func (x *Router) Tunnel(header string, inner []byte) {
	x.T.Helper()
	x.Data.Send(x.MSRLOC, rawlisp.Encapsulate(header, inner))
}

// Dropped demands that the relay counts a packet for reason.
func (x *Router) Dropped(header string, inner []byte, reason string) {
	x.T.Helper()
	x.Server.Drops("relay", reason, func() { x.Tunnel(header, inner) })
}

// Delivered checks the next data packet: from MS_RLOC, with this header and the
// inner packet untouched.
func (x *Router) Delivered(header string, inner []byte) udptest.Arrival {
	x.T.Helper()
	got := x.Data.Receive()
	want := rawlisp.Encapsulate(header, inner)
	if !bytes.Equal(got.Payload, want) || got.Src.Addr() != x.MSRLOC.Addr() {
		x.T.Fatalf("relayed packet differs\n got %x from %s\nwant %x from %s",
			got.Payload, got.Src.Addr(), want, x.MSRLOC.Addr())
	}
	return got
}

// SubscribeTo sends a Map-Request that subscribes, and does not wait.
func (x *Router) SubscribeTo(eid string, nonce uint64, itrRLOC string) {
	request := rawlisp.Request{Nonce: nonce, XTRID: 1, ITRRLOCs: []string{itrRLOC}, EIDs: []string{eid}}
	x.Control.Send(x.Resolver, request.ECM())
}

// AnswerAsPeer takes one Map-Request at the peer's resolver, and answers it.
func AnswerAsPeer(peer *Router, answer rawlisp.Record) {
	nonce, _ := rawlisp.ECMNonceAndPort(peer.Control.ReceiveFrom(peer.Resolver))
	reply := rawlisp.Message{Kind: rawlisp.TypeReply, Nonce: nonce, Records: []rawlisp.Record{answer}}
	peer.Control.Send(peer.Resolver, reply.Bytes())
}
