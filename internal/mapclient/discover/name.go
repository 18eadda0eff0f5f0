// Package discover finds Map-Servers, Map-Resolvers and relays in the DNS, by
// SRV records (RFC 2782) or plain addresses, and keeps the answers fresh.
//
//	Name --> Client.Lookup --> SRV targets --> A and AAAA --> addresses, best first
//	              ^
//	Tracker ------+ repeats the lookup when the TTL ends, and keeps the last good answer
package discover

import (
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/lisp"
)

// Service is the first label of an SRV record's name.
type Service string

// The services that IANA lists for LISP.
const (
	Control Service = "_lisp-control"
	Data    Service = "_lisp-data"
)

// NameServerPort is the default port of a name server.
const NameServerPort = 53

// maxDomain leaves room for the labels of a service within the 253 characters of a name.
const maxDomain = 253 - len(Control+"._udp.")

// Under returns the name of the service's SRV records in a domain.
func (s Service) Under(domain string) string { return string(s) + "._udp." + domain }

// Port returns the well-known port.
func (s Service) Port() uint16 {
	if s == Data {
		return lisp.DataPort
	}
	return lisp.ControlPort
}

// Name is a domain or a host that offers a service.
type Name struct {
	// Domain is in lower case and ends in a dot.
	Domain  string
	Service Service
	// Port, unless zero, makes Domain a host: no SRV record is asked for.
	Port uint16
}

// String returns the name as a user writes it.
func (n Name) String() string {
	host := strings.TrimSuffix(n.Domain, ".")
	if n.Port == 0 {
		return host
	}
	return fmt.Sprintf("%s:%d", host, n.Port)
}

// The last label starts with a letter, so that a mistyped address is not taken for a name.
var domainPattern = regexp.MustCompile(`^([a-z0-9]([a-z0-9_-]{0,61}[a-z0-9])?\.)*[a-z]([a-z0-9-]{0,61}[a-z0-9])?$`)

// ParseDomain returns a host name in lower case with a final dot.
func ParseDomain(text string) (domain string, ok bool) {
	domain = strings.ToLower(strings.TrimSuffix(text, "."))
	return domain + ".", len(domain) <= maxDomain && domainPattern.MatchString(domain)
}

// ParseName reads a domain, or a host name with a port.
func ParseName(text string, service Service) (Name, bool) {
	host, portText, hasPort := strings.Cut(text, ":")
	port, err := strconv.ParseUint(portText, 10, 16)
	domain, ok := ParseDomain(host)
	if !ok || hasPort && (err != nil || port == 0) {
		return Name{}, false
	}
	return Name{Domain: domain, Service: service, Port: uint16(port)}, true
}

// ParseAddress reads a unicast IP address with an optional port.
func ParseAddress(text string, defaultPort uint16) (netip.AddrPort, error) {
	endpoint, err := netip.ParseAddrPort(text)
	addr, addrErr := netip.ParseAddr(strings.Trim(text, "[]"))
	if addrErr == nil {
		endpoint = netip.AddrPortFrom(addr, defaultPort)
		err = nil
	}
	addr = endpoint.Addr().Unmap()
	if err != nil || endpoint.Port() == 0 || !ippacket.SafeTarget(addr, true) {
		return netip.AddrPort{}, fmt.Errorf(
			"expected a unicast address such as 192.0.2.1, 192.0.2.1:%[1]d or [2001:db8::1]:%[1]d, found %[2]q",
			defaultPort, text)
	}
	return netip.AddrPortFrom(addr, endpoint.Port()), nil
}
