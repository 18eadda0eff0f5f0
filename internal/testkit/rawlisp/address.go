package rawlisp

import (
	"bytes"
	endian "encoding/binary"
	"encoding/hex"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/lispms/lispms/internal/testkit/check"
)

// Addresses are written as text that also tells their encoding:
//
//	192.0.2.1  2001:db8::1   AFI 1, AFI 2
//	02:00:00:00:00:01        AFI 6; AFI 16389 with "ieee:" in front
//	name:printer             AFI 17
//	nsh:100.255              LCAF 17
//	[7]192.0.2.1             inside LCAF 2, instance 7
//	lcaf:4003...             any other LCAF, in hex
//
// An EID prefix adds "/length".

// BigEndian is the byte order of the wire.
var BigEndian = endian.BigEndian

// Uint16 returns the two bytes of v.
func Uint16[T int | uint16](v T) []byte { return BigEndian.AppendUint16(nil, uint16(v)) }

// Uint32 returns the four bytes of v.
func Uint32(v uint32) []byte { return BigEndian.AppendUint32(nil, v) }

// Uint64 returns the eight bytes of v.
func Uint64(v uint64) []byte { return BigEndian.AppendUint64(nil, v) }

// Unhex returns the bytes of hex digits, which may have spaces between them.
func Unhex(text string) []byte {
	return check.Must(hex.DecodeString(strings.ReplaceAll(text, " ", "")))
}

// LCAF is the header of RFC 8060 §3 and a body.
func LCAF(kind byte, body ...[]byte) []byte {
	joined := slices.Concat(body...)
	return slices.Concat([]byte{0x40, 0x03, 0, 0, kind, 0}, Uint16(len(joined)), joined)
}

// LCAFText returns the text form of an LCAF.
func LCAFText(kind byte, body ...[]byte) string {
	return "lcaf:" + hex.EncodeToString(LCAF(kind, body...))
}

// SpeakingGPE wraps a locator in LCAF 16 with the LISP and g bits.
func SpeakingGPE(address string) string { return LCAFText(16, Uint32(0x81), AddressBytes(address)) }

// AddressBytes returns the AFI and the bytes of an address in text form.
func AddressBytes(text string) []byte {
	kind, rest, _ := strings.Cut(text, ":")
	switch {
	case text == "":
		return Uint16(0)
	case text[0] == '[':
		instance, inner, _ := strings.Cut(text[1:], "]")
		return LCAF(2, Uint32(uint32(check.Must(strconv.ParseUint(instance, 10, 32)))), AddressBytes(inner))
	case kind == "lcaf":
		return Unhex(rest)
	case kind == "name":
		return slices.Concat(Uint16(17), []byte(rest), []byte{0})
	case kind == "nsh":
		path, index, _ := strings.Cut(rest, ".")
		return LCAF(17, Uint32(uint32(check.Must(strconv.Atoi(path))<<8|check.Must(strconv.Atoi(index)))))
	case kind == "ieee":
		return append(Uint16(16389), check.Must(net.ParseMAC(rest))...)
	}
	ip, err := netip.ParseAddr(text)
	switch {
	case err != nil:
		return append(Uint16(6), check.Must(net.ParseMAC(text))...)
	case ip.Is4():
		return append(Uint16(1), ip.AsSlice()...)
	}
	return append(Uint16(2), ip.AsSlice()...)
}

// prefixBytes returns an EID's mask length and address. Without a length it is
// a host.
func prefixBytes(eid string) (length byte, address []byte) {
	text, bits, given := strings.Cut(eid, "/")
	if given {
		return byte(check.Must(strconv.Atoi(bits))), AddressBytes(text)
	}
	bare := text[strings.IndexByte(text, ']')+1:]
	if strings.HasPrefix(bare, "nsh:") {
		return 32, AddressBytes(text)
	}
	return byte(8 * (len(AddressBytes(bare)) - 2)), AddressBytes(text)
}

// cursor reads a message. Past the end it yields zeros and records the fault.
type cursor struct {
	rest []byte
	err  error
}

func (c *cursor) take(n int) []byte {
	if n > len(c.rest) {
		c.err = fmt.Errorf("%d bytes wanted, %d left", n, len(c.rest))
		c.rest = nil
		return make([]byte, n)
	}
	taken := c.rest[:n:n]
	c.rest = c.rest[n:]
	return taken
}

// finish returns the first fault, counting unread bytes as one.
func (c *cursor) finish() error {
	if c.err == nil && len(c.rest) > 0 {
		return fmt.Errorf("%d bytes too many", len(c.rest))
	}
	return c.err
}

func (c *cursor) address() string {
	afi := BigEndian.Uint16(c.take(2))
	switch afi {
	case 0:
		return ""
	case 1:
		return netip.AddrFrom4([4]byte(c.take(4))).String()
	case 2:
		return netip.AddrFrom16([16]byte(c.take(16))).String()
	case 6:
		return net.HardwareAddr(c.take(6)).String()
	case 16389:
		return "ieee:" + net.HardwareAddr(c.take(6)).String()
	case 17:
		name, _, _ := bytes.Cut(c.rest, []byte{0})
		c.take(len(name) + 1)
		return "name:" + string(name)
	case 16387:
		return c.lcaf()
	default:
		c.err = fmt.Errorf("unknown AFI %d", afi)
		return ""
	}
}

func (c *cursor) lcaf() string {
	header := c.take(6)
	body := cursor{rest: c.take(int(BigEndian.Uint16(header[4:])))}
	var text string
	switch header[2] {
	case 2:
		text = fmt.Sprintf("[%d]%s", BigEndian.Uint32(body.take(4)), body.address())
	case 17:
		path := BigEndian.Uint32(body.take(4))
		text = fmt.Sprintf("nsh:%d.%d", path>>8, path&0xff)
	default:
		return fmt.Sprintf("lcaf:4003%x%x", header, body.rest)
	}
	if err := body.finish(); err != nil {
		c.err = fmt.Errorf("LCAF %d: %w", header[2], err)
	}
	return text
}
