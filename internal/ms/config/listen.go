package config

import (
	"net/netip"

	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/internal/yamlconf"
)

// Listen holds the server's addresses, each as "address:port" or ":port".
type Listen struct {
	Control []string `json:"control"`
	// Relay may be empty, for a server that relays nothing.
	Relay []string `json:"relay"`
	Admin string   `json:"admin"`
	// DNS is empty for a server that is no name server.
	DNS []string `json:"dns,omitempty"`
	// AllowedSources limits who may send to Control and Relay. Empty allows anyone.
	AllowedSources []string `json:"allowed_sources,omitempty"`
}

// Sources returns AllowedSources, of a configuration that has been checked.
func (l Listen) Sources() []netip.Prefix {
	prefixes, _ := yamlconf.Compile(func(at *yamlconf.Field) []netip.Prefix { return at.Prefixes(l.AllowedSources) })
	return prefixes
}

// ParseListeners reads the entries of Listen.Control, Listen.Relay or Listen.DNS.
func ParseListeners(texts []string) ([]transport.Listen, error) {
	return yamlconf.Compile(func(at *yamlconf.Field) []transport.Listen {
		return compileListeners(at, texts, yamlconf.Unique[netip.AddrPort]{})
	})
}

func (l Listen) validate(at *yamlconf.Field) {
	if len(l.Control) == 0 {
		at.Key("control").Fail("expected at least one address")
	}
	inUse := yamlconf.Unique[netip.AddrPort]{}
	compileListeners(at.Key("control"), l.Control, inUse)
	compileListeners(at.Key("relay"), l.Relay, inUse)
	compileListeners(at.Key("dns"), l.DNS, inUse)
	at.Key("admin").HTTPListener(l.Admin)
	at.Key("allowed_sources").Prefixes(l.AllowedSources)
}

func compileListeners(at *yamlconf.Field, texts []string, inUse yamlconf.Unique[netip.AddrPort]) []transport.Listen {
	var listeners []transport.Listen
	for i, text := range texts {
		addr, port := at.Item(i).Listener(text)
		listeners = append(listeners, transport.Listen{Addr: addr, Port: port})
		if !addr.IsValid() {
			addr = netip.IPv4Unspecified()
		}
		// Port 0 may repeat, since the system picks a free port each time.
		if port != 0 {
			inUse.Add(netip.AddrPortFrom(addr, port), at.Item(i))
		}
	}
	return listeners
}
