package config

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"

	"github.com/lispms/lispms/internal/transport/udp"
)

// Listen holds the server's addresses, each as "address:port" or ":port".
type Listen struct {
	Control []string `json:"control"`
	// Relay may be empty, for a server that relays nothing.
	Relay []string `json:"relay"`
	Admin string   `json:"admin"`
	// DNS is empty for a server that is no name server.
	DNS []string `json:"dns,omitempty"`
}

// ParseListeners reads the entries of Listen.Control or Listen.Relay.
func ParseListeners(texts []string) ([]udp.Listen, error) {
	return compileAlone(func(at *place) []udp.Listen { return at.listeners(texts, claims[netip.AddrPort]{}) })
}

func (l Listen) validate(at *place) {
	if len(l.Control) == 0 {
		at.key("control").fail("expected at least one address")
	}
	bound := claims[netip.AddrPort]{}
	at.key("control").listeners(l.Control, bound)
	at.key("relay").listeners(l.Relay, bound)
	at.key("dns").listeners(l.DNS, bound)
	at.key("admin").adminListener(l.Admin)
}

func (p *place) adminListener(admin string) {
	if host, port, err := net.SplitHostPort(admin); err == nil && host == "localhost" {
		admin = ":" + port
	}
	p.listener(admin)
}

func (p *place) listeners(texts []string, bound claims[netip.AddrPort]) []udp.Listen {
	var listeners []udp.Listen
	for i, text := range texts {
		listen := p.item(i).listener(text)
		listeners = append(listeners, listen)
		switch {
		case listen.Port == 0: // ephemeral, so each is another
		case listen.Addr.IsValid():
			bound.claim(netip.AddrPortFrom(listen.Addr, listen.Port), p.item(i))
		default:
			bound.claim(netip.AddrPortFrom(netip.IPv4Unspecified(), listen.Port), p.item(i))
		}
	}
	return listeners
}

func (p *place) listener(text string) udp.Listen {
	host, portText, splitErr := net.SplitHostPort(text)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	addr, addrErr := netip.ParseAddr(host)
	if splitErr != nil || portErr != nil || (host != "" && addrErr != nil) || addr.IsMulticast() {
		p.fail(fmt.Sprintf(`expected ":PORT", "192.0.2.1:PORT" or "[2001:db8::1]:PORT", found %.64q`, text))
		return udp.Listen{}
	}
	return udp.Listen{Addr: addr.Unmap(), Port: uint16(port)}
}
