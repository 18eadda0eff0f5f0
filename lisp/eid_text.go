package lisp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// ParseEID reads an EID in one of these forms, each optionally behind an
// instance ID in brackets, as in "[7]192.0.2.0/24":
//
//	192.0.2.0/24   2001:db8::/32   02:00:00:00:00:00/24   nsh:100.255   name:printer
//
// Without a length the EID is a single address. Host bits are cleared.
func ParseEID(text string) (EID, error) {
	e, err := parseEID(strings.TrimSpace(text))
	if err != nil {
		return EID{}, fmt.Errorf("%q is not an EID: %w", text, err)
	}
	return e, nil
}

// MustParseEID is ParseEID for text that is known to be right. It panics on an error.
func MustParseEID(text string) EID {
	e, err := ParseEID(text)
	if err != nil {
		panic(err)
	}
	return e
}

func parseEID(text string) (EID, error) {
	instance, text, err := cutInstance(text)
	if err != nil {
		return EID{}, err
	}
	name, isName := cutTag(text, "name:")
	if isName {
		if !validName([]byte(name)) {
			return EID{}, fmt.Errorf("a name has at most %d printable ASCII characters", maxNameLen)
		}
		return hostEID(instance, Name, []byte(name)), nil
	}
	address, length, hasLength := strings.Cut(text, "/")
	host, err := parseHost(instance, strings.TrimSpace(address))
	if err != nil || !hasLength {
		return host, err
	}
	n, err := strconv.ParseUint(strings.TrimSpace(length), 10, 8)
	if err != nil || int(n) > host.Bits() {
		return EID{}, fmt.Errorf("expected a prefix length from 0 to %d", host.Bits())
	}
	return host.Truncate(int(n)), nil
}

// cutInstance removes a leading "[7]" from text. Without one the instance is 0.
func cutInstance(text string) (instance uint32, rest string, err error) {
	if !strings.HasPrefix(text, "[") {
		return 0, text, nil
	}
	number, rest, closed := strings.Cut(text[1:], "]")
	n, err := strconv.ParseUint(strings.TrimSpace(number), 10, 32)
	if !closed || err != nil {
		return 0, "", errors.New("expected an instance ID from 0 to 4294967295 in the brackets")
	}
	return uint32(n), strings.TrimSpace(rest), nil
}

func parseHost(instance uint32, text string) (EID, error) {
	path, isPath := cutTag(text, "nsh:")
	if isPath {
		id, index, _ := strings.Cut(path, ".")
		spi, errID := strconv.ParseUint(id, 10, 24)
		si, errIndex := strconv.ParseUint(index, 10, 8)
		if errID != nil || errIndex != nil {
			return EID{}, errors.New("expected nsh:PATH.INDEX, with a path up to 16777215 and an index up to 255")
		}
		return hostEID(instance, NSH, be.AppendUint32(nil, uint32(spi<<8|si))), nil
	}
	a, err := netip.ParseAddr(text)
	if err == nil && a.Zone() == "" {
		return AddrEID(instance, a), nil
	}
	mac, err := net.ParseMAC(text)
	if err == nil && len(mac) == 6 {
		return hostEID(instance, MAC, mac), nil
	}
	return EID{}, errors.New("expected an IP or MAC prefix such as 192.0.2.0/24, nsh:PATH.INDEX or name:TEXT")
}

// cutTag is strings.CutPrefix without regard to case.
func cutTag(text, tag string) (string, bool) {
	if len(text) < len(tag) || !strings.EqualFold(text[:len(tag)], tag) {
		return "", false
	}
	return text[len(tag):], true
}

func validName(name []byte) bool {
	for _, c := range name {
		if c < ' ' || c > '~' {
			return false
		}
	}
	return len(name) <= maxNameLen
}

// String returns the form that ParseEID reads. Instance 0 is left out.
func (e EID) String() string {
	var text string
	switch e.family {
	case IPv4, IPv6:
		text = e.Prefix().String()
	case MAC:
		text = fmt.Sprintf("%s/%d", net.HardwareAddr(e.appendBytes(nil, 6)), e.bits)
	case NSH:
		text = fmt.Sprintf("nsh:%d.%d/%d", e.words[0]>>40, uint8(e.words[0]>>32), e.bits)
	case Name:
		text = "name:" + string(e.appendBytes(nil, e.Bits()/8))
	default:
		return "none"
	}
	if e.instance != 0 {
		return fmt.Sprintf("[%d]%s", e.instance, text)
	}
	return text
}
