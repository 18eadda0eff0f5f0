package integration_test

import (
	"cmp"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"github.com/lispms/lispms/internal/testkit/pcap"
)

// Message types (RFC 9301 §5.1).
const (
	typeReply     = 2
	typeRegister  = 3
	typeNotify    = 4
	typeNotifyAck = 5
)

// Bits of the first word of a Map-Register (§5.6) and of a Map-Notify.
const (
	proxyBit       = 0x08000000
	registerIDBit  = 0x02000000
	useTTLBit      = 0x00000800
	mergeBit       = 0x00000400
	wantNotifyBit  = 0x00000100
	notifyIDBit    = 0x08000000
	firstWordFlags = 0x0fffff00
)

// Locator flags (§5.4).
const (
	localBit     = 0x0004
	reachableBit = 0x0001
)

type locator struct {
	address          string
	priority, weight byte
	flags            uint16
}

type record struct {
	eid           string
	ttl           uint32
	version       uint16
	action        byte
	authoritative bool
	locators      []locator
}

// mapping is a record as an ETR registers it.
func mapping(eid string, addresses ...string) record {
	r := record{eid: eid, ttl: 10, authoritative: true}
	for _, address := range addresses {
		r.locators = append(r.locators, locator{address, 1, 100, localBit | reachableBit})
	}
	return r
}

// negative is the record that says "forward natively".
func negative(eid string, ttl uint32) record { return record{eid: eid, ttl: ttl, action: 1} }

func (r record) withTTL(minutes uint32) record     { r.ttl = minutes; return r }
func (r record) withVersion(version uint16) record { r.version = version; return r }
func (r record) withEID(eid string) record         { r.eid = eid; return r }

// proxied is the record as a Map-Server repeats it: A and L clear (§5.4).
func (r record) proxied() record {
	r.authoritative, r.locators = false, slices.Clone(r.locators)
	for i := range r.locators {
		r.locators[i].flags &^= localBit
	}
	return r
}

func (r record) bytes() []byte {
	length, eid := prefixBytes(r.eid)
	flags := r.action << 5
	if r.authoritative {
		flags |= 0x10
	}
	b := slices.Concat(be32(r.ttl), []byte{byte(len(r.locators)), length, flags, 0}, be16(r.version), eid)
	for _, l := range r.locators {
		b = slices.Concat(b, []byte{l.priority, l.weight, 255, 0}, be16(l.flags), addressBytes(l.address))
	}
	return b
}

func (c *cursor) record() record {
	head := c.take(10)
	r := record{
		eid: fmt.Sprintf("%s/%d", c.address(), head[5]), ttl: be.Uint32(head), version: be.Uint16(head[8:]),
		action: head[6] >> 5, authoritative: head[6]&0x10 != 0,
	}
	for range head[4] {
		fixed := c.take(6)
		r.locators = append(r.locators, locator{c.address(), fixed[0], fixed[1], be.Uint16(fixed[4:])})
	}
	return r
}

func proxied(records []record) []record {
	var all []record
	for _, r := range records {
		all = append(all, r.proxied())
	}
	return all
}

// wantRecords checks that got is the proxy form of want.
func wantRecords(t testing.TB, got []record, want ...record) {
	t.Helper()
	if want = proxied(want); !reflect.DeepEqual(got, want) {
		t.Fatalf("records differ\n got %+v\nwant %+v", got, want)
	}
}

// message is a Map-Reply, Map-Register, Map-Notify or Map-Notify-Ack.
type message struct {
	kind    byte
	flags   uint32
	nonce   uint64
	records []record
	// trailer is the xTR-ID and site-ID.
	trailer []byte
	signing
}

// signing says how a message is authenticated (§5.6).
type signing struct {
	secret           string
	keyID, algorithm byte
	macLength        int
	// skipTrailer ends the MAC at the last locator.
	skipTrailer bool
}

func sha256Key(secret string) signing { return signing{secret: secret, algorithm: 2, macLength: 32} }

// from adds an xTR-ID and a site-ID to a Map-Register.
func (m message) from(xtrID uint64) message {
	m.flags |= registerIDBit
	m.trailer = slices.Concat(be64(0xfeed), be64(xtrID), be64(77))
	return m
}

func (m message) with(flags uint32) message      { m.flags |= flags; return m }
func (m message) without(flags uint32) message   { m.flags &^= flags; return m }
func (m message) withNonce(nonce uint64) message { m.nonce = nonce; return m }
func (m message) signed(s signing) message       { m.signing = s; return m }

func (m message) bytes() []byte {
	b := slices.Concat(be32(uint32(m.kind)<<28|m.flags|uint32(len(m.records))), be64(m.nonce))
	if m.kind != typeReply {
		b = slices.Concat(b, []byte{m.keyID, m.algorithm}, be16(m.macLength), make([]byte, m.macLength))
	}
	for _, r := range m.records {
		b = append(b, r.bytes()...)
	}
	b = append(b, m.trailer...)
	if m.macLength > 0 {
		copy(b[16:], m.mac(b))
	}
	return b
}

// mac computes the authentication data for wire, the bytes of m.
func (m message) mac(wire []byte) []byte {
	covered := slices.Clone(wire)
	clear(covered[16 : 16+m.macLength])
	if m.skipTrailer {
		covered = covered[:len(covered)-len(m.trailer)]
	}
	hash, key := sha256.New, []byte(m.secret)
	switch m.algorithm {
	case 1:
		hash = sha1.New
	case 3:
		name := map[byte]string{typeRegister: "Map-Register", typeNotify: "Map-Notify", typeNotifyAck: "Map-Notify-Ack"}[m.kind]
		key = valid(hkdf.Key(sha256.New, append(be64(m.nonce), key...), []byte(name+" Authentication"), "", 32))
	}
	mac := hmac.New(hash, key)
	mac.Write(covered)
	return mac.Sum(nil)[:m.macLength]
}

func parseMessage(t testing.TB, wire []byte, kind byte) message {
	t.Helper()
	c := cursor{rest: wire}
	word := be.Uint32(c.take(4))
	m := message{kind: byte(word >> 28), flags: word & firstWordFlags, nonce: be.Uint64(c.take(8))}
	if m.kind != kind {
		t.Fatalf("got a message of type %d, want type %d: %x", m.kind, kind, wire)
	}
	if kind != typeReply {
		auth := c.take(4)
		m.keyID, m.algorithm, m.macLength = auth[0], auth[1], len(c.take(int(be.Uint16(auth[2:]))))
	}
	for range word & 0xff {
		m.records = append(m.records, c.record())
	}
	if kind != typeReply && len(c.rest) > 0 {
		m.trailer = c.take(24)
	}
	if err := c.finish(); err != nil {
		t.Fatalf("%v in %x", err, wire)
	}
	return m
}

// parseNotify checks that a Map-Notify is signed as s says.
func parseNotify(t testing.TB, wire []byte, s signing) message {
	t.Helper()
	m := parseMessage(t, wire, typeNotify)
	m.secret, m.skipTrailer = s.secret, s.skipTrailer
	if m.signing != s || !hmac.Equal(wire[16:16+s.macLength], m.mac(wire)) {
		t.Fatalf("the Map-Notify is not signed as %+v: %x", s, wire)
	}
	var flags uint32
	if m.trailer != nil {
		flags = notifyIDBit
	}
	if m.flags != flags {
		t.Fatalf("the Map-Notify has flags %#08x, want %#08x: %x", m.flags, flags, wire)
	}
	return m
}

// request is a Map-Request (§5.2).
type request struct {
	flags    uint32
	nonce    uint64
	itrRLOCs []string
	eids     []string
	// replyPort is the inner UDP source port of the ECM.
	replyPort uint16
	// xtrID, if not zero, subscribes to every EID (RFC 9437 §4).
	xtrID uint64
}

func (r request) bytes() []byte {
	b := slices.Concat(be32(1<<28|r.flags|uint32(len(r.itrRLOCs)-1)<<8|uint32(len(r.eids))), be64(r.nonce), addressBytes(""))
	for _, rloc := range r.itrRLOCs {
		b = append(b, addressBytes(rloc)...)
	}
	var notifyBit byte
	var trailer []byte
	if r.xtrID != 0 {
		b[1] |= 0x10
		notifyBit, trailer = 0x80, slices.Concat(be64(0xfeed), be64(r.xtrID), be64(77))
	}
	for _, eid := range r.eids {
		length, address := prefixBytes(eid)
		b = slices.Concat(b, []byte{notifyBit, length}, address)
	}
	return append(b, trailer...)
}

// ecm wraps the request (§5.8). The inner destination is the EID if that is a
// plain IP address.
func (r request) ecm() []byte {
	source, destination := netip.MustParseAddr("198.51.100.1"), netip.MustParseAddr("203.0.113.1")
	if ip, err := netip.ParseAddr(r.eids[0]); err == nil {
		destination = ip
	}
	if destination.Is6() {
		source = netip.MustParseAddr("2001:db8:a::1")
	}
	inner := pcap.Frame{
		Src:     netip.AddrPortFrom(source, cmp.Or(r.replyPort, controlPort)),
		Dst:     netip.AddrPortFrom(destination, controlPort),
		Payload: r.bytes(),
	}
	return append(be32(8<<28), inner.Packet()...)
}

// ecmNonceAndPort returns the nonce of the Map-Request in an ECM, and the inner
// UDP source port.
func ecmNonceAndPort(ecm []byte) (nonce uint64, port uint16) {
	udp := ecm[4:] // lispers.net leaves the IP header out if the EID is not IP
	switch udp[0] >> 4 {
	case 4:
		udp = udp[20:]
	case 6:
		udp = udp[40:]
	}
	return be.Uint64(udp[8+4:]), be.Uint16(udp)
}
