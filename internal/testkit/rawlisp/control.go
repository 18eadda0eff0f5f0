// Package rawlisp builds and reads LISP messages byte by byte from the specifications. It does not use package
// lisp, so that a fault there cannot hide itself.
package rawlisp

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

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/pcap"
)

// Message types (RFC 9301 §5.1).
const (
	TypeReply     = 2
	TypeRegister  = 3
	typeNotify    = 4
	TypeNotifyAck = 5
)

// Bits of the first word of a Map-Register (§5.6) and of a Map-Notify.
const (
	ProxyBit       = 0x08000000
	registerIDBit  = 0x02000000
	UseTTLBit      = 0x00000800
	MergeBit       = 0x00000400
	WantNotifyBit  = 0x00000100
	notifyIDBit    = 0x08000000
	firstWordFlags = 0x0fffff00
)

// Locator flags (§5.4).
const (
	localBit     = 0x0004
	ReachableBit = 0x0001
)

// Locator is one locator of a record, with its address in text form.
type Locator struct {
	Address          string
	Priority, Weight byte
	Flags            uint16
}

// Record is a mapping record (§5.4), with its EID in text form.
type Record struct {
	EID           string
	TTL           uint32
	version       uint16
	Action        byte
	authoritative bool
	Locators      []Locator
}

// Mapping is a record as an ETR registers it.
func Mapping(eid string, addresses ...string) Record {
	r := Record{EID: eid, TTL: 10, authoritative: true}
	for _, address := range addresses {
		r.Locators = append(r.Locators, Locator{address, 1, 100, localBit | ReachableBit})
	}
	return r
}

// Negative is the record that says "forward natively".
func Negative(eid string, ttl uint32) Record { return Record{EID: eid, TTL: ttl, Action: 1} }

// WithTTL returns a copy with another TTL.
func (r Record) WithTTL(minutes uint32) Record {
	r.TTL = minutes
	return r
}

// WithVersion returns a copy with another map-version.
func (r Record) WithVersion(version uint16) Record {
	r.version = version
	return r
}

// WithEID returns a copy with another EID.
func (r Record) WithEID(eid string) Record {
	r.EID = eid
	return r
}

// Proxied is the record as a Map-Server repeats it: A and L clear (§5.4).
func (r Record) Proxied() Record {
	r.authoritative = false
	r.Locators = slices.Clone(r.Locators)
	for i := range r.Locators {
		r.Locators[i].Flags &^= localBit
	}
	return r
}

// Bytes returns the wire form.
func (r Record) Bytes() []byte {
	length, eid := prefixBytes(r.EID)
	flags := r.Action << 5
	if r.authoritative {
		flags |= 0x10
	}
	b := slices.Concat(Uint32(r.TTL), []byte{byte(len(r.Locators)), length, flags, 0}, Uint16(r.version), eid)
	for _, l := range r.Locators {
		b = slices.Concat(b, []byte{l.Priority, l.Weight, 255, 0}, Uint16(l.Flags), AddressBytes(l.Address))
	}
	return b
}

func (c *cursor) record() Record {
	head := c.take(10)
	r := Record{
		EID: fmt.Sprintf("%s/%d", c.address(), head[5]), TTL: BigEndian.Uint32(head), version: BigEndian.Uint16(head[8:]),
		Action: head[6] >> 5, authoritative: head[6]&0x10 != 0,
	}
	for range head[4] {
		fixed := c.take(6)
		r.Locators = append(r.Locators, Locator{c.address(), fixed[0], fixed[1], BigEndian.Uint16(fixed[4:])})
	}
	return r
}

// Proxied returns the records as a Map-Server repeats them.
func Proxied(records []Record) []Record {
	var all []Record
	for _, r := range records {
		all = append(all, r.Proxied())
	}
	return all
}

// WantRecords checks that got is the proxy form of want.
func WantRecords(t testing.TB, got []Record, want ...Record) {
	t.Helper()
	want = Proxied(want)
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("records differ\n got %+v\nwant %+v", got, want)
	}
}

// Message is a Map-Reply, Map-Register, Map-Notify or Map-Notify-Ack.
type Message struct {
	Kind    byte
	Flags   uint32
	Nonce   uint64
	Records []Record
	// Trailer is the xTR-ID and site-ID.
	Trailer []byte
	Signing
}

// Signing says how a message is authenticated (§5.6).
type Signing struct {
	Secret           string
	KeyID, Algorithm byte
	MACLength        int
	// SkipTrailer ends the MAC at the last locator.
	SkipTrailer bool
}

// SHA256Key signs with HMAC-SHA-256 at full length.
func SHA256Key(secret string) Signing { return Signing{Secret: secret, Algorithm: 2, MACLength: 32} }

// From adds an xTR-ID and a site-ID to a Map-Register.
func (m Message) From(xtrID uint64) Message {
	m.Flags |= registerIDBit
	m.Trailer = slices.Concat(Uint64(0xfeed), Uint64(xtrID), Uint64(77))
	return m
}

// With returns a copy with some flags set.
func (m Message) With(flags uint32) Message {
	m.Flags |= flags
	return m
}

// Without returns a copy with some flags clear.
func (m Message) Without(flags uint32) Message {
	m.Flags &^= flags
	return m
}

// WithNonce returns a copy with another nonce.
func (m Message) WithNonce(nonce uint64) Message {
	m.Nonce = nonce
	return m
}

// Signed returns a copy that is signed another way.
func (m Message) Signed(s Signing) Message {
	m.Signing = s
	return m
}

// Bytes returns the wire form, signed.
func (m Message) Bytes() []byte {
	b := slices.Concat(Uint32(uint32(m.Kind)<<28|m.Flags|uint32(len(m.Records))), Uint64(m.Nonce))
	if m.Kind != TypeReply {
		b = slices.Concat(b, []byte{m.KeyID, m.Algorithm}, Uint16(m.MACLength), make([]byte, m.MACLength))
	}
	for _, r := range m.Records {
		b = append(b, r.Bytes()...)
	}
	b = append(b, m.Trailer...)
	if m.MACLength > 0 {
		copy(b[16:], m.mac(b))
	}
	return b
}

// mac computes the authentication data for wire, the bytes of m.
func (m Message) mac(wire []byte) []byte {
	covered := slices.Clone(wire)
	clear(covered[16 : 16+m.MACLength])
	if m.SkipTrailer {
		covered = covered[:len(covered)-len(m.Trailer)]
	}
	hash := sha256.New
	key := []byte(m.Secret)
	switch m.Algorithm {
	case 1:
		hash = sha1.New
	case 3:
		name := map[byte]string{
			TypeRegister:  "Map-Register",
			typeNotify:    "Map-Notify",
			TypeNotifyAck: "Map-Notify-Ack",
		}[m.Kind]
		key = check.Must(hkdf.Key(sha256.New, append(Uint64(m.Nonce), key...), []byte(name+" Authentication"), "", 32))
	}
	mac := hmac.New(hash, key)
	mac.Write(covered)
	return mac.Sum(nil)[:m.MACLength]
}

// ParseMessage reads a message, which must be of one type and have no byte too many.
func ParseMessage(t testing.TB, wire []byte, kind byte) Message {
	t.Helper()
	c := cursor{rest: wire}
	word := BigEndian.Uint32(c.take(4))
	m := Message{Kind: byte(word >> 28), Flags: word & firstWordFlags, Nonce: BigEndian.Uint64(c.take(8))}
	if m.Kind != kind {
		t.Fatalf("got a message of type %d, want type %d: %x", m.Kind, kind, wire)
	}
	if kind != TypeReply {
		auth := c.take(4)
		m.KeyID = auth[0]
		m.Algorithm = auth[1]
		m.MACLength = len(c.take(int(BigEndian.Uint16(auth[2:]))))
	}
	for range word & 0xff {
		m.Records = append(m.Records, c.record())
	}
	if kind != TypeReply && len(c.rest) > 0 {
		m.Trailer = c.take(24)
	}
	if err := c.finish(); err != nil {
		t.Fatalf("%v in %x", err, wire)
	}
	return m
}

// ParseNotify checks that a Map-Notify is signed as s says.
func ParseNotify(t testing.TB, wire []byte, s Signing) Message {
	t.Helper()
	m := ParseMessage(t, wire, typeNotify)
	m.Secret = s.Secret
	m.SkipTrailer = s.SkipTrailer
	if m.Signing != s || !hmac.Equal(wire[16:16+s.MACLength], m.mac(wire)) {
		t.Fatalf("the Map-Notify is not signed as %+v: %x", s, wire)
	}
	var flags uint32
	if m.Trailer != nil {
		flags = notifyIDBit
	}
	if m.Flags != flags {
		t.Fatalf("the Map-Notify has flags %#08x, want %#08x: %x", m.Flags, flags, wire)
	}
	return m
}

// Request is a Map-Request (§5.2).
type Request struct {
	Flags    uint32
	Nonce    uint64
	ITRRLOCs []string
	EIDs     []string
	// ReplyPort is the inner UDP source port of the ECM.
	ReplyPort uint16
	// XTRID, if not zero, subscribes to every EID (RFC 9437 §4).
	XTRID uint64
}

// Bytes returns the wire form, without an ECM.
func (r Request) Bytes() []byte {
	firstWord := 1<<28 | r.Flags | uint32(len(r.ITRRLOCs)-1)<<8 | uint32(len(r.EIDs))
	b := slices.Concat(Uint32(firstWord), Uint64(r.Nonce), AddressBytes(""))
	for _, rloc := range r.ITRRLOCs {
		b = append(b, AddressBytes(rloc)...)
	}
	var notifyBit byte
	var trailer []byte
	if r.XTRID != 0 {
		b[1] |= 0x10
		notifyBit = 0x80
		trailer = slices.Concat(Uint64(0xfeed), Uint64(r.XTRID), Uint64(77))
	}
	for _, eid := range r.EIDs {
		length, address := prefixBytes(eid)
		b = slices.Concat(b, []byte{notifyBit, length}, address)
	}
	return append(b, trailer...)
}

// ECM wraps the request (§5.8). The inner destination is the EID if that is a
// plain IP address.
func (r Request) ECM() []byte {
	source := netip.MustParseAddr("198.51.100.1")
	destination := netip.MustParseAddr("203.0.113.1")
	ip, err := netip.ParseAddr(r.EIDs[0])
	if err == nil {
		destination = ip
	}
	if destination.Is6() {
		source = netip.MustParseAddr("2001:db8:a::1")
	}
	inner := pcap.Frame{
		Src:     netip.AddrPortFrom(source, cmp.Or(r.ReplyPort, ControlPort)),
		Dst:     netip.AddrPortFrom(destination, ControlPort),
		Payload: r.Bytes(),
	}
	return append(Uint32(8<<28), inner.Packet()...)
}

// ECMNonceAndPort returns the nonce of the Map-Request in an ECM, and the inner
// UDP source port.
func ECMNonceAndPort(ecm []byte) (nonce uint64, port uint16) {
	udp := ecm[4:] // lispers.net leaves the IP header out if the EID is not IP
	switch udp[0] >> 4 {
	case 4:
		udp = udp[20:]
	case 6:
		udp = udp[40:]
	}
	return BigEndian.Uint64(udp[8+4:]), BigEndian.Uint16(udp)
}
