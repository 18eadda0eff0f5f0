// Package xtrlab joins a server and real tunnel routers in network namespaces, and pings through them.
package xtrlab

import (
	"fmt"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/program"
)

// The addresses of a Lab. Index 0 of a pair is IPv4 and index 1 is IPv6.
const (
	ProviderIP = "192.0.2.1"
	RLOCA      = "192.0.2.2"
	RLOCB      = "192.0.2.3"
	SpareRLOCB = "192.0.2.13"
	// SilentIP is the lab's gateway, where nothing listens.
	SilentIP = "192.0.2.254"
	PrefixA  = "198.51.100.0/25"
	PrefixB  = "203.0.113.0/25"
	HostA    = "198.51.100.1"
	HostB    = "203.0.113.1"

	Assisted       = "assisted_forwarding: {enabled: true}"
	RelayedPackets = "lispms_relay_packets_total"
)

var FamilyNames = [2]string{"IPv4", "IPv6"}

// IPv6 is the IPv6 twin of a lab rig's ip(n).
func IPv6(n int) string { return fmt.Sprintf("2001:db8:ffff::%d", n) }

// MACA is the MAC address that site A may register.
const MACA = "02:aa:00:00:00:01"

// MACB is the MAC address that site B may register.
const MACB = "02:bb:00:00:00:01"

// Site is one of the two sites. Its router has hosts on its loopback interface.
type Site struct {
	Name                   string
	RLOCs, Prefixes, Hosts [2]string
	// lanGateways and LANHosts are on the link to a host behind the router.
	lanGateways, LANHosts [2]string
}

var (
	SiteA = Site{
		Name: "a", RLOCs: [2]string{RLOCA, IPv6(2)}, Prefixes: oor.SiteA.Prefixes, Hosts: oor.SiteA.Hosts,
		lanGateways: [2]string{"198.51.100.65", "2001:db8:a:1::1"}, LANHosts: [2]string{"198.51.100.66", "2001:db8:a:1::2"},
	}
	SiteB = Site{
		Name: "b", RLOCs: [2]string{RLOCB, IPv6(3)}, Prefixes: oor.SiteB.Prefixes, Hosts: oor.SiteB.Hosts,
		lanGateways: [2]string{"203.0.113.65", "2001:db8:b:1::1"}, LANHosts: [2]string{"203.0.113.66", "2001:db8:b:1::2"},
	}
)

const ProviderConfig = `sites:
  - name: a
    keys: [{id: 0, secret: ` + oor.Key + `}]
    prefixes: [{eid: 198.51.100.0/25}, {eid: "2001:db8:a::/48"}, {eid: "[7]10.1.0.0/24"}, {eid: "[8]10.1.0.0/24"},
      {eid: "[9]` + MACA + `"}, {eid: "[110]` + MACA + `"}]
  - name: b
    keys: [{id: 0, secret: ` + oor.Key + `}]
    prefixes: [{eid: 203.0.113.0/25}, {eid: "2001:db8:b::/48"}, {eid: "[7]10.2.0.0/24"}, {eid: "[8]10.2.0.0/24"},
      {eid: "[9]` + MACB + `"}, {eid: "[110]` + MACB + `"}, {eid: "[9]nsh:100.255"}]
subscribers:
  - {name: all, rlocs: [192.0.2.0/24, 198.18.0.0/24, "2001:db8:fff0::/44"], instances: [0, 7, 8, 9, 110]}
`

// Lab is a provider's network, to which the routers of sites are added.
type Lab struct {
	T      testing.TB
	Lab    *netlab.Lab
	Core   *netlab.Network
	Server *program.Daemon
	// Outer is the family of the locators.
	Outer int
}

func New(t *testing.T) *Lab {
	t.Helper()
	t.Parallel()
	return Start(t, ProviderConfig)
}

func Start(t testing.TB, config string) *Lab {
	t.Helper()
	l := &Lab{T: t, Lab: netlab.New(t)}
	l.Core = l.Lab.Network(SilentIP+"/24", IPv6(254)+"/64")
	l.Server = program.Inside(l.Core.Host("provider", OnLink(ProviderIP, IPv6(1))...)).Serve(t, "", config)
	return l
}

// EachFamily runs a test for every pair of inner and outer families.
func EachFamily(t *testing.T, test func(t *testing.T, l *Lab, inner int)) {
	t.Parallel()
	for i := range 4 {
		inner, outer := i/2, i%2
		t.Run(FamilyNames[inner]+"_in_"+FamilyNames[outer], func(t *testing.T) {
			l := New(t)
			l.Outer = outer
			test(t, l, inner)
		})
	}
}

func (l *Lab) Host(name, address string) *netlab.Host {
	return l.Core.Host(name, OnLink(address)...)
}

// Pair starts both sites' routers with the same settings.
func (l *Lab) Pair(settings ...string) (a, b *Router) {
	l.T.Helper()
	return l.Router(SiteA, settings...).Up(), l.Router(SiteB, settings...).Up()
}

// OnLink adds the usual prefix length to addresses.
func OnLink(addresses ...string) (all []string) {
	for _, address := range addresses {
		if strings.Contains(address, ":") {
			all = append(all, address+"/64")
		} else {
			all = append(all, address+"/24")
		}
	}
	return all
}
