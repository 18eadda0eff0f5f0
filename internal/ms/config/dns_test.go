package config

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/mapclient/discover"
)

func TestDNSFaults(t *testing.T) {
	const listen = "listen: {dns: ':53'}\n"
	const zone = listen + "dns: {zone: a.test, addresses: 192.0.2.1, "
	for text, want := range map[string]string{
		"dns: {zone: a.test}":                  "dns: expected listen.dns",
		listen + "dns: {addresses: 192.0.2.1}": "dns.zone: expected a domain",
		listen + "dns: {zone: a.test}":         "dns.addresses: expected the addresses to publish",
		zone + "ttl: 0s}":                      "dns.ttl: expected whole seconds",
		zone + "node: a.b}":                    "dns.node: expected one DNS label",
		zone + "contact: 'a b@c.test'}":        "dns.contact: expected an e-mail",
		zone + "name_servers: 192.0.2.1}":      "dns.name_servers[0]: expected a domain",
		zone + "weight: 65536}":                "dns.weight: expected a number",
		zone + "relay_addresses: 224.0.0.1}":   "dns.relay_addresses[0]: expected a unicast",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestXTRNamesTakeTheirPlaceInTheLists(t *testing.T) {
	s, err := loadXTR(t, aRouter+"map_servers: [{address: a.test, secret: x}]\nmap_resolvers: [A.test, 192.0.2.7]\n"+
		"assisted_forwarding: {enabled: true}\nroutes: 10.0.0.0/8")
	if err != nil {
		t.Fatal(err)
	}
	cfg, complete := s.Resolved(func(name discover.Name) []netip.AddrPort {
		return parseAll(netip.MustParseAddrPort, fmt.Sprint("192.0.2.8:", name.Service.Port()), "192.0.2.7:4342")
	})
	got := fmt.Sprint(complete, len(cfg.MapServers), cfg.MapResolvers, cfg.Relays)
	same(t, got, "true 2 [192.0.2.8:4342 192.0.2.7:4342] [192.0.2.8:4341 192.0.2.7:4342 192.0.2.7:4341]", nil)
	for addr, want := range map[string]bool{"192.0.2.8": true, "192.0.2.2": false, "10.0.0.1": false, "127.0.0.1": false, "2001:db8::1": false, "224.0.0.1": false} {
		if s.Usable(netip.MustParseAddr(addr)) != want {
			t.Errorf("%s: usable is not %t", addr, want)
		}
	}
	expectOneProblem(t, aRouter+"map_resolvers: [a.test, A.test.]", "2: map_resolvers[1]: a.test is already")
	expectOneProblem(t, aRouter+"name_servers: a.test", "2: name_servers[0]: expected an IP address")
}
