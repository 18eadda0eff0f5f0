// Package xtrlab joins a server and real tunnel routers in network namespaces, and pings through them.
// It needs root. The lab has no route out.
//
//	provider .1     gateway .254     AddServer, Host
//	     │               │                │
//	═════╧═══════╤═══════╧═══════╤════════╧═══════╤═══  Core: 192.0.2.0/24 and 2001:db8:ffff::/64
//	          SiteA .2        SiteB .3      NumberedSite(n)
//
// Each site's router is ours (Router, Pair, Mesh) or Open Overlay Router (OOR). A test reads like this:
//
//	l := xtrlab.New(t)
//	a, b := l.Pair(xtrlab.Assisted)
//	xtrlab.WantAllPings(t, a.Host, b.Hosts[0])
//	a.Learns(xtrlab.PrefixB, "relay")
//
// Its package calls program.Main from TestMain.
package xtrlab

import (
	"fmt"
	"slices"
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

// FamilyNames names the two indexes of a pair of addresses.
var FamilyNames = [2]string{"IPv4", "IPv6"}

// IPv6 returns the IPv6 twin of 192.0.2.n.
func IPv6(n int) string { return fmt.Sprintf("2001:db8:ffff::%d", n) }

// Lab is a provider's network, to which the routers of sites are added.
type Lab struct {
	T      testing.TB
	Lab    *netlab.Lab
	Core   *netlab.Network
	Server *program.Daemon
	// ServerHost is where Server runs.
	ServerHost *netlab.Host
	// Outer is the family of the locators of routers added from now on: 0 for IPv4, 1 for IPv6.
	Outer int
}

// New starts a lab whose server has ProviderConfig, and lets the test run in parallel.
func New(t *testing.T) *Lab {
	t.Helper()
	t.Parallel()
	return Start(t, ProviderConfig)
}

// Start starts a lab whose server has the configuration given.
func Start(t testing.TB, config string) *Lab {
	t.Helper()
	l := &Lab{T: t, Lab: netlab.New(t)}
	l.Core = l.Lab.Network(SilentIP+"/24", IPv6(254)+"/64")
	l.ServerHost = l.Core.Host("provider", OnLink(ProviderIP, IPv6(1))...)
	l.Server = program.Inside(l.ServerHost).Serve(t, "", config)
	return l
}

// EachFamily runs a test for every pair of inner and outer families.
func EachFamily(t *testing.T, test func(t *testing.T, l *Lab, inner int)) {
	t.Parallel()
	for inner, innerName := range FamilyNames {
		for outer, outerName := range FamilyNames {
			t.Run(innerName+"_in_"+outerName, func(t *testing.T) {
				l := New(t)
				l.Outer = outer
				test(t, l, inner)
			})
		}
	}
}

// Host adds a plain host to the provider's network.
func (l *Lab) Host(name, address string) *netlab.Host {
	return l.Core.Host(name, OnLink(address)...)
}

// AddServer starts one more lispms serve, on a host of its own.
func (l *Lab) AddServer(name, address, config string) *program.Daemon {
	l.T.Helper()
	return program.Inside(l.Host(name, address)).Serve(l.T, "", config)
}

// OOR starts Open Overlay Router as a site's router, with its IPv4 locator, and waits until it has registered.
func (l *Lab) OOR(site Site, options oor.Options) oor.Router {
	l.T.Helper()
	theirs := oor.Site{Name: site.Name, RLOC: site.RLOCs[0], Prefixes: site.Prefixes, Hosts: site.Hosts}
	return theirs.Start(l.T, l.Core, options)
}

// Mesh starts a router for each site, with the same settings and routes to all the other sites.
func (l *Lab) Mesh(sites []Site, settings ...string) (routers []*Router) {
	l.T.Helper()
	for _, site := range sites {
		others := slices.DeleteFunc(slices.Clone(sites), func(other Site) bool { return other == site })
		router := l.Router(site, RoutesTo(others...))
		router.Set(settings...)
		routers = append(routers, router.Up())
	}
	return routers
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
