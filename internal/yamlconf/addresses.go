package yamlconf

import (
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// Unicast reads an IP address that packets may be sent to.
func (f *Field) Unicast(text string) netip.Addr {
	parsed, err := netip.ParseAddr(text)
	if err != nil || parsed.Zone() != "" {
		f.Failf("expected an IP address such as 192.0.2.9, found %.64q", text)
		return netip.Addr{}
	}
	addr := parsed.Unmap()
	if !addr.IsGlobalUnicast() && !addr.IsLoopback() {
		f.Failf("expected a unicast address; %s is unspecified, multicast, broadcast or link-local", addr)
		return netip.Addr{}
	}
	return addr
}

// UnicastList reads a list of at most limit unicast addresses.
func (f *Field) UnicastList(limit int, texts []string) []netip.Addr {
	var addrs []netip.Addr
	for i, text := range f.AtMost(limit, texts) {
		addrs = append(addrs, f.Item(i).Unicast(text))
	}
	return addrs
}

// Endpoint reads a unicast address with an optional port. If defaultPort is zero, no port is allowed.
func (f *Field) Endpoint(text string, defaultPort uint16) netip.AddrPort {
	withPort, err := netip.ParseAddrPort(text)
	if err == nil && defaultPort != 0 && withPort.Port() != 0 {
		return netip.AddrPortFrom(f.Unicast(withPort.Addr().String()), withPort.Port())
	}
	if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		text = text[1 : len(text)-1]
	}
	return netip.AddrPortFrom(f.Unicast(text), defaultPort)
}

// Endpoints reads a list of at most limit endpoints.
func (f *Field) Endpoints(limit int, texts []string, defaultPort uint16) []netip.AddrPort {
	var endpoints []netip.AddrPort
	for i, text := range f.AtMost(limit, texts) {
		endpoints = append(endpoints, f.Item(i).Endpoint(text, defaultPort))
	}
	return endpoints
}

// Prefix reads an IP prefix, or an address as the prefix of one host. It clears the host bits, and warns.
func (f *Field) Prefix(text string) netip.Prefix {
	prefix, err := netip.ParsePrefix(text)
	addr, addrErr := netip.ParseAddr(text)
	if addrErr == nil && addr.Zone() == "" {
		prefix, err = addr.Prefix(addr.BitLen())
	}
	if err != nil {
		f.Failf("expected an IP address or a prefix such as 192.0.2.0/24, found %.64q", text)
		return netip.Prefix{}
	}
	if prefix != prefix.Masked() {
		prefix = prefix.Masked()
		f.Warn(HostBitsWarning(text, prefix))
	}
	// Packets carry IPv4 addresses unmapped, so a mapped prefix would match none.
	if prefix.Addr().Is4In6() {
		return netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)
	}
	return prefix
}

// Prefixes reads a list of prefixes.
func (f *Field) Prefixes(texts []string) []netip.Prefix {
	var prefixes []netip.Prefix
	for i, text := range Each(f, texts) {
		prefixes = append(prefixes, f.Item(i).Prefix(text))
	}
	return prefixes
}

// Listener reads "address:port", or ":port", for which it returns the zero address.
func (f *Field) Listener(text string) (netip.Addr, uint16) {
	host, portText, splitErr := net.SplitHostPort(text)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	addr, addrErr := netip.ParseAddr(host)
	if splitErr != nil || portErr != nil || (host != "" && addrErr != nil) || addr.IsMulticast() {
		f.Failf(`expected ":PORT", "192.0.2.1:PORT" or "[2001:db8::1]:PORT", found %.64q`, text)
		return netip.Addr{}, 0
	}
	return addr.Unmap(), uint16(port)
}

// HTTPListener checks text as Listener does, but also allows "localhost:port".
func (f *Field) HTTPListener(text string) {
	host, port, err := net.SplitHostPort(text)
	if err == nil && host == "localhost" {
		text = ":" + port
	}
	f.Listener(text)
}
