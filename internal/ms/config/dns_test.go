package config

import (
	"strings"
	"testing"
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
