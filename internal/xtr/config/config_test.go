package config

import (
	"net/netip"
	"path/filepath"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/testkit/conftest"
	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/internal/xtr/device"
	"github.com/lispms/lispms/lisp"
)

func load(t testing.TB, text string) (*Settings, error) {
	t.Helper()
	dir := t.TempDir()
	conftest.Write(t, filepath.Join(dir, "site.key"), "from a file\r\n")
	return Load(conftest.Write(t, filepath.Join(dir, "a.yaml"), text))
}

func parseAll[T any](parse func(string) T, texts ...string) (values []T) {
	for _, text := range texts {
		values = append(values, parse(text))
	}
	return values
}

func literalRLOC(text string) device.RLOC { return device.RLOC{Addr: netip.MustParseAddr(text)} }

func ownLocator(addr string, gpe bool) lisp.Locator {
	return lisp.Locator{Addr: netip.MustParseAddr(addr), Priority: 1, Weight: 100, MulticastPriority: 255, Reachable: true, GPE: gpe}
}

func TestDefaults(t *testing.T) {
	got, err := load(t, "rloc: 192.0.2.2\nmap_resolvers: 192.0.2.1\ndatabase: [{eid: 10.1.0.0/16}]\nroutes: 10.0.0.0/8")
	conftest.Same(t, got, &Settings{
		Router: xtr.Config{
			RLOCs:         parseAll(netip.MustParseAddr, "192.0.2.2"),
			MapResolvers:  parseAll(netip.MustParseAddrPort, "192.0.2.1:4342"),
			Database:      []lisp.Record{{EID: lisp.MustParseEID("10.1.0.0/16"), TTL: 1440, Locators: lisp.NewLocators(ownLocator("192.0.2.2", false))}},
			ProbeInterval: time.Second, MaxCache: 100000, Devices: []xtr.Device{{}},
		},
		Devices:   []device.Spec{{Name: "lisp0", Routes: parseAll(netip.MustParsePrefix, "10.0.0.0/8"), Local: parseAll(netip.MustParsePrefix, "10.1.0.0/16")}},
		ReplyPort: 4343, Admin: "127.0.0.1:8343",
		RLOCs: parseAll(literalRLOC, "192.0.2.2"),
	}, err)
}

func TestEveryKey(t *testing.T) {
	got, err := load(t, `
rloc: [192.0.2.2, "2001:db8::2"]
map_servers:
  - {address: 192.0.2.1, key_id: 3, secret: example, proxy_reply: true}
  - {address: "[2001:db8::1]:5000", secret_file: site.key, algorithm: SHA256-HKDF, merge: true}
map_resolvers: ["192.0.2.1:5000", 192.0.2.1, "[2001:db8::1]"]
database:
  - {eid: 10.1.0.0/16, instance: 7, version: 4095, ttl: 5m, locators: [{rloc: 192.0.2.2}, {rloc: 192.0.2.3, priority: 2, weight: 0, reachable: false}]}
  - {eid: "02:00:00:00:00:01", instance: 110}
assisted_forwarding: {enabled: true, reply_port: 5343}
gleaning: true
gpe_rlocs: 192.0.2.64/26
proxy_etrs: 192.0.2.9
proxy_itr: true
probe_interval: 0s
max_cache_entries: 5
admin: off
devices:
  - {name: lisp7, instance: 7, routes: [0.0.0.0/0], mtu: 1400, table: 7, master: vrf7}
  - {name: lisptap, type: ethernet, instance: 9, master: br0, vlans: [{id: 10, instance: 110}], pcp_to_dscp: true, flood: [192.0.2.3], nsh_mac: "02:00:00:00:00:01"}
`)
	other := lisp.Locator{Addr: netip.MustParseAddr("192.0.2.3"), Priority: 2, MulticastPriority: 255}
	conftest.Same(t, got, &Settings{
		Router: xtr.Config{
			RLOCs: parseAll(netip.MustParseAddr, "192.0.2.2", "2001:db8::2"),
			MapServers: []xtr.MapServer{
				{Addr: netip.MustParseAddrPort("192.0.2.1:4342"), KeyID: 3, Algorithm: 2, Secret: authz.Secret("example"), ProxyReply: true},
				{Addr: netip.MustParseAddrPort("[2001:db8::1]:5000"), Algorithm: 3, Secret: authz.Secret("from a file"), Merge: true},
			},
			MapResolvers: parseAll(netip.MustParseAddrPort, "192.0.2.1:5000", "192.0.2.1:4342", "[2001:db8::1]:4342"),
			Relays:       parseAll(netip.MustParseAddrPort, "192.0.2.1:4341", "[2001:db8::1]:4341"),
			Database: []lisp.Record{
				{EID: lisp.MustParseEID("[7]10.1.0.0/16"), Version: 4095, TTL: 5, Locators: lisp.NewLocators(ownLocator("192.0.2.2", true), other)},
				{EID: lisp.MustParseEID("[110]02:00:00:00:00:01"), TTL: 1440, Locators: lisp.NewLocators(ownLocator("192.0.2.2", true), ownLocator("2001:db8::2", true))},
			},
			ProxyETRs: parseAll(netip.MustParseAddr, "192.0.2.9"), ProxyITR: true, Gleaning: true, GPE: true,
			RFC9305: parseAll(netip.MustParsePrefix, "192.0.2.64/26"), MaxCache: 5,
			Devices: []xtr.Device{{Instance: 7}, {
				Instance: 9, Ethernet: true, VLANs: map[uint16]uint32{10: 110}, PCPToDSCP: true, Flood: []netip.Addr{other.Addr}, NSHMAC: [6]byte{2, 0, 0, 0, 0, 1},
			}},
		},
		Devices: []device.Spec{
			{Name: "lisp7", MTU: 1400, Master: "vrf7", Table: 7, Routes: parseAll(netip.MustParsePrefix, "0.0.0.0/0"), Local: parseAll(netip.MustParsePrefix, "10.1.0.0/16")},
			{Name: "lisptap", Ethernet: true, Master: "br0"},
		},
		ReplyPort: 5343,
		RLOCs:     parseAll(literalRLOC, "192.0.2.2", "2001:db8::2"),
	}, err)
}

const aRouter = "rloc: 192.0.2.2\n"

func TestSpeaksAndAdvertisesGPE(t *testing.T) {
	const entry = "database: [{eid: 10.0.0.0/8}]\n"
	for text, want := range map[string][2]bool{
		entry:                          {false, false},
		entry + "gpe: true":            {true, true},
		entry + "gpe_rlocs: 192.0.2.9": {true, false},
		"database: [{eid: 10.0.0.0/8, locators: [{rloc: 192.0.2.2, gpe: true}]}]": {true, true},
		"database: [{eid: 10.0.0.0/8, locators: [{rloc: 192.0.2.3, gpe: true}]}]": {false, true},
	} {
		s, err := load(t, aRouter+text)
		if err != nil {
			t.Fatal(err)
		}
		for locator := range s.Router.Database[0].Locators.All() {
			if got := [2]bool{s.Router.GPE, locator.GPE}; got != want {
				t.Errorf("%s: speaks and advertises %v, want %v", text, got, want)
			}
		}
	}
}

func TestEachFaultIsOneProblemWithLineAndKey(t *testing.T) {
	for text, want := range map[string]string{
		"map_resolvers: 192.0.2.1":     "1: rloc: expected this router's own address",
		"rloc: 0.0.0.0":                "1: rloc[0]: expected a unicast address",
		"rloc: [192.0.2.2, 192.0.2.2]": "1: rloc[1]: 192.0.2.2 is already at rloc[0]",
		"rloc: 192.0.2.2/24":           "1: rloc[0]: expected an IP address",
	} {
		expectOneProblem(t, text, want)
	}
	for text, want := range map[string]string{
		"map_servers: [{address: 192.0.2.1}]":                                  "map_servers[0].secret: expected a secret",
		"map_servers: [{address: 192.0.2.1, secret:hunter2}]":                  "map_servers[0]: unknown key in column",
		"map_servers: [{address: 192.0.2.1, secret_file: hunter2}]":            "map_servers[0].secret_file: cannot read",
		"map_servers: [{address: 192.0.2.1, secret: hunter2, key_id: 256}]":    "map_servers[0].key_id: expected a number from 0 to 255",
		"map_servers: [{address: 192.0.2.1, secret: hunter2, algorithm: md5}]": "map_servers[0].algorithm: expected one of sha256, sha1",
		"map_servers: [{address: '2001:db8::1', secret: hunter2}]":             "map_servers[0].address: expected an address of the same IP version",

		"map_resolvers: [192.0.2.1, '192.0.2.1:4342']":                   "map_resolvers[1]: 192.0.2.1 is already at map_resolvers[0]",
		"map_resolvers: '192.0.2.1:0'":                                   "map_resolvers[0]: expected an IP address",
		"map_resolvers: 192.0.2.2":                                       "map_resolvers[0]: expected an address other than this router's own",
		"map_resolvers: [" + conftest.Numbered("198.18.0.%d,", 65) + "]": "map_resolvers[64]: expected a list of at most 64",
		"proxy_etrs: '192.0.2.1:4341'":                                   "proxy_etrs[0]: expected an IP address",
		"assisted_forwarding: {enabled: true}":                           "assisted_forwarding.ms_rloc: expected the address of a relay",
		"assisted_forwarding: {enabled: true, ms_rloc: '2001:db8::'}":    "assisted_forwarding.ms_rloc[0]: expected an address of the same IP version",
		"assisted_forwarding: {reply_port: 4342}":                        "assisted_forwarding.reply_port: expected a port other than",
		"probe_interval: 100ms":                                          "probe_interval: expected at least 1s",
		"max_cache_entries: 0":                                           "max_cache_entries: expected a number from 1",
		"admin: 8343":                                                    `admin: expected ":PORT"`,

		"routes: 0.0.0.0/0\nmap_resolvers: 192.0.2.1":                                          "routes[0]: 0.0.0.0/0 covers 192.0.2.1 (map_resolvers[0])",
		"routes: 10.0.0.0/8\ndevices: [{name: a}, {name: b, type: ethernet, flood: 10.0.0.1}]": "routes[0]: 10.0.0.0/8 covers 10.0.0.1 (devices[1].flood[0])",
		"routes: 10.0.0.0/8\ndevices: [{name: a, instance: 1}]":                                "routes: expected an ip device of instance 0",
		"routes: '2001:db8::/32'\ndevices: [{name: a, mtu: 1279}]":                             "routes[0]: expected a device with an mtu of at least 1280",
		"devices: [{name: a}, {name: b, instance: 1, routes: 10.0.0.0/8}]\nroutes: 10.0.0.0/8": "devices[1].routes[0]: 10.0.0.0/8 is already at routes[0]",

		"database: [{eid: 10.0.0.0/8, instance: 7}]":                                                      "database[0].eid: expected an ip device of instance 7",
		"database: [{eid: 'nsh:100.255'}]":                                                                "database[0].eid: expected an ethernet device or VLAN of instance 0",
		"database: [{eid: 'name:printer'}]":                                                               "database[0].eid: expected an IP, MAC or NSH prefix",
		"database: [{eid: 10.0.0.0/8}, {eid: 10.0.0.1/8}]":                                                "database[1].eid: 10.0.0.0/8 is already",
		"database: [{eid: 10.0.0.0/8, version: 4096}]":                                                    "database[0].version: expected a number from 0 to 4095",
		"database: [{eid: 10.0.0.0/8, locators: [" + conftest.Numbered("{rloc: 192.0.2.%d},", 95) + "]}]": "database[0].locators: expected a record of at most 1152 bytes",

		"devices: [{name: sixteen-letters-}]":                                    "devices[0].name: expected an interface name",
		"devices: [{name: 'lisp%d'}]":                                            "devices[0].name: expected an interface name",
		"devices: [{name: a}, {name: a, instance: 1}]":                           "devices[1].name: a is already",
		"devices: [{name: a}, {name: b}]":                                        "devices[1].instance: an ip device of instance 0 is already at devices[0]",
		"devices: [{name: a}, {name: b, instance: 16777216}]":                    "devices[1].instance: expected other low 24 bits",
		"devices: [{name: a, type: tap, flood: 192.0.2.3}]":                      "devices[0].type: expected one of ip, ethernet",
		"devices: [{name: a, mtu: 100}]":                                         "devices[0].mtu: expected a number from 576",
		"devices: [{name: a, table: 255}]":                                       "devices[0].table: expected a table other than 255",
		"devices: [{name: a, flood: 192.0.2.3}]":                                 "devices[0].flood: expected only on a device of type ethernet",
		"devices: [{name: a, type: ethernet, routes: 10.0.0.0/8}]":               "devices[0].routes: expected only on a device of type ip",
		"devices: [{name: a, type: ethernet, nsh_mac: 2}]":                       "devices[0].nsh_mac: expected a MAC address",
		"devices: [{name: a, type: ethernet, vlans: [{id: 10}]}]":                "devices[0].vlans[0].instance: an ethernet device or VLAN of instance 0 is already",
		"devices: [{name: a, type: ethernet, vlans: [{id: 4095, instance: 1}]}]": "devices[0].vlans[0].id: expected a number from 1 to 4094",
		"gpe: false\ndevices: [{name: a, type: ethernet}]":                       "gpe: expected true",
	} {
		expectOneProblem(t, aRouter+text, "2: "+want)
	}
}

func expectOneProblem(t *testing.T, text, want string) {
	t.Helper()
	_, err := load(t, text)
	conftest.OneProblem(t, text, err, want)
}
