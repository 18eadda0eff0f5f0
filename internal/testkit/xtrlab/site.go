package xtrlab

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/lispms/lispms/internal/testkit/oor"
)

// MACA is the MAC address that site A may register.
const MACA = "02:aa:00:00:00:01"

// MACB is the MAC address that site B may register.
const MACB = "02:bb:00:00:00:01"

// Site is a customer's network. Its router has hosts on its loopback interface.
type Site struct {
	Name                   string
	RLOCs, Prefixes, Hosts [2]string
	// lanGateways and LANHosts are on the link to a host behind the router.
	lanGateways, LANHosts [2]string
}

// The two sites of ProviderConfig.
var (
	SiteA = Site{
		Name:        "a",
		RLOCs:       [2]string{RLOCA, IPv6(2)},
		Prefixes:    oor.SiteA.Prefixes,
		Hosts:       oor.SiteA.Hosts,
		lanGateways: [2]string{"198.51.100.65", "2001:db8:a:1::1"},
		LANHosts:    [2]string{"198.51.100.66", "2001:db8:a:1::2"},
	}
	SiteB = Site{
		Name:        "b",
		RLOCs:       [2]string{RLOCB, IPv6(3)},
		Prefixes:    oor.SiteB.Prefixes,
		Hosts:       oor.SiteB.Hosts,
		lanGateways: [2]string{"203.0.113.65", "2001:db8:b:1::1"},
		LANHosts:    [2]string{"203.0.113.66", "2001:db8:b:1::2"},
	}
)

// ProviderConfig lets SiteA and SiteB register, and makes everyone in the lab a subscriber.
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

// NumberedSite returns one more site, for n from 1 to 9. A server needs ConfigFor to know it.
func NumberedSite(n int) Site {
	inSite := func(ipv4, ipv6 string) [2]string {
		return [2]string{fmt.Sprintf("10.100.%d.%s", n, ipv4), fmt.Sprintf("2001:db8:10%d:%s", n, ipv6)}
	}
	return Site{
		Name:        fmt.Sprintf("s%d", n),
		RLOCs:       [2]string{fmt.Sprintf("192.0.2.%d", 60+n), IPv6(60 + n)},
		Prefixes:    inSite("0/25", ":/48"),
		Hosts:       inSite("1", ":1"),
		lanGateways: inSite("65", "1::1"),
		LANHosts:    inSite("66", "1::2"),
	}
}

// ConfigFor configures a server at which some sites may register, and everyone in the lab is a subscriber.
func ConfigFor(sites ...Site) string {
	config := "sites:\n"
	for _, site := range sites {
		config += fmt.Sprintf("  - {name: %s, keys: [{id: 0, secret: %s}], prefixes: [{eid: %q}, {eid: %q}]}\n",
			site.Name, oor.Key, site.Prefixes[0], site.Prefixes[1])
	}
	return config + `subscribers: [{name: all, rlocs: [192.0.2.0/24, "2001:db8:ffff::/64"]}]` + "\n"
}

// RoutesTo is the setting that makes a router tunnel to some sites.
func RoutesTo(sites ...Site) string {
	var prefixes []string
	for _, site := range sites {
		prefixes = append(prefixes, strconv.Quote(site.Prefixes[0]), strconv.Quote(site.Prefixes[1]))
	}
	return "routes: [" + strings.Join(prefixes, ", ") + "]"
}
