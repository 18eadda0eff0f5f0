package integration_test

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

var be = endian.BigEndian

func be16[T int | uint16](v T) []byte { return be.AppendUint16(nil, uint16(v)) }
func be32(v uint32) []byte            { return be.AppendUint32(nil, v) }
func be64(v uint64) []byte            { return be.AppendUint64(nil, v) }

// valid unwraps the result of parsing a constant of the tests.
func valid[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func unhex(text string) []byte { return valid(hex.DecodeString(strings.ReplaceAll(text, " ", ""))) }

// lcaf is the header of RFC 8060 §3 and a body.
func lcaf(kind byte, body ...[]byte) []byte {
	joined := slices.Concat(body...)
	return slices.Concat([]byte{0x40, 0x03, 0, 0, kind, 0}, be16(len(joined)), joined)
}

func lcafText(kind byte, body ...[]byte) string {
	return "lcaf:" + hex.EncodeToString(lcaf(kind, body...))
}

// speakingGPE wraps a locator in LCAF 16 with the LISP and g bits.
func speakingGPE(address string) string { return lcafText(16, be32(0x81), addressBytes(address)) }

func addressBytes(text string) []byte {
	kind, rest, _ := strings.Cut(text, ":")
	switch {
	case text == "":
		return be16(0)
	case text[0] == '[':
		instance, inner, _ := strings.Cut(text[1:], "]")
		return lcaf(2, be32(uint32(valid(strconv.ParseUint(instance, 10, 32)))), addressBytes(inner))
	case kind == "lcaf":
		return unhex(rest)
	case kind == "name":
		return slices.Concat(be16(17), []byte(rest), []byte{0})
	case kind == "nsh":
		path, index, _ := strings.Cut(rest, ".")
		return lcaf(17, be32(uint32(valid(strconv.Atoi(path))<<8|valid(strconv.Atoi(index)))))
	case kind == "ieee":
		return append(be16(16389), valid(net.ParseMAC(rest))...)
	}
	ip, err := netip.ParseAddr(text)
	switch {
	case err != nil:
		return append(be16(6), valid(net.ParseMAC(text))...)
	case ip.Is4():
		return append(be16(1), ip.AsSlice()...)
	}
	return append(be16(2), ip.AsSlice()...)
}

// prefixBytes returns an EID's mask length and address. Without a length it is
// a host.
func prefixBytes(eid string) (length byte, address []byte) {
	text, bits, given := strings.Cut(eid, "/")
	if given {
		return byte(valid(strconv.Atoi(bits))), addressBytes(text)
	}
	bare := text[strings.IndexByte(text, ']')+1:]
	if strings.HasPrefix(bare, "nsh:") {
		return 32, addressBytes(text)
	}
	return byte(8 * (len(addressBytes(bare)) - 2)), addressBytes(text)
}

// cursor reads a message. Past the end it yields zeros and records the fault.
type cursor struct {
	rest []byte
	err  error
}

func (c *cursor) take(n int) []byte {
	if n > len(c.rest) {
		c.err, c.rest = fmt.Errorf("%d bytes wanted, %d left", n, len(c.rest)), nil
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
	switch afi := be.Uint16(c.take(2)); afi {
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
	body := cursor{rest: c.take(int(be.Uint16(header[4:])))}
	var text string
	switch header[2] {
	case 2:
		text = fmt.Sprintf("[%d]%s", be.Uint32(body.take(4)), body.address())
	case 17:
		path := be.Uint32(body.take(4))
		text = fmt.Sprintf("nsh:%d.%d", path>>8, path&0xff)
	default:
		return fmt.Sprintf("lcaf:4003%x%x", header, body.rest)
	}
	if err := body.finish(); err != nil {
		c.err = fmt.Errorf("LCAF %d: %w", header[2], err)
	}
	return text
}
