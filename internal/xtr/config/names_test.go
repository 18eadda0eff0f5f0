package config

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/lispms/lispms/internal/mapclient/discover"
	"github.com/lispms/lispms/internal/testkit/conftest"
)

func TestNamesTakeTheirPlaceInTheLists(t *testing.T) {
	s, err := load(t, aRouter+"map_servers: [{address: a.test, secret: x}]\nmap_resolvers: [A.test, 192.0.2.7]\n"+
		"assisted_forwarding: {enabled: true}\nroutes: 10.0.0.0/8")
	if err != nil {
		t.Fatal(err)
	}
	cfg, complete := s.Resolved(func(name discover.Name) []netip.AddrPort {
		return parseAll(netip.MustParseAddrPort, fmt.Sprint("192.0.2.8:", name.Service.Port()), "192.0.2.7:4342")
	})
	got := fmt.Sprint(complete, len(cfg.MapServers), cfg.MapResolvers, cfg.Relays)
	conftest.Same(t, got, "true 2 [192.0.2.8:4342 192.0.2.7:4342] [192.0.2.8:4341 192.0.2.7:4342 192.0.2.7:4341]", nil)
	for addr, want := range map[string]bool{"192.0.2.8": true, "192.0.2.2": false, "10.0.0.1": false, "127.0.0.1": false, "2001:db8::1": false, "224.0.0.1": false} {
		if s.Usable(netip.MustParseAddr(addr)) != want {
			t.Errorf("%s: usable is not %t", addr, want)
		}
	}
	expectOneProblem(t, aRouter+"map_resolvers: [a.test, A.test.]", "2: map_resolvers[1]: a.test is already")
	expectOneProblem(t, aRouter+"name_servers: a.test", "2: name_servers[0]: expected an IP address")
}
