package healing_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/outage"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// Every test changes something at one site, which has up to two routers, while other sites send to it.
// In each pair, index 0 is IPv4 and index 1 is IPv6.
var (
	wholeSite = [2]string{"203.0.113.0/24", "2001:db8:b::/48"}
	lowerHalf = [2]string{"203.0.113.0/25", "2001:db8:b::/49"}
	upperHalf = [2]string{"203.0.113.128/25", "2001:db8:b:8000::/49"}
	// target is the host that a change concerns. It is in upperHalf, and neighbour in lowerHalf.
	target    = [2]string{"203.0.113.129", "2001:db8:b:8000::1"}
	neighbour = [2]string{"203.0.113.1", "2001:db8:b::1"}

	firstRLOC  = [2]string{"192.0.2.3", xtrlab.IPv6(3)}
	secondRLOC = [2]string{"192.0.2.13", xtrlab.IPv6(13)}
	serverIP   = [2]string{xtrlab.ProviderIP, xtrlab.IPv6(1)}
)

const (
	ipv4 = 0
	ipv6 = 1
)

// variant is what differs between the runs of one change.
type variant struct {
	locators, eids int
	proxyReply     bool
}

func (v variant) String() string {
	return fmt.Sprintf("%s_in_%s,proxy_reply=%t", xtrlab.FamilyNames[v.eids], xtrlab.FamilyNames[v.locators], v.proxyReply)
}

// These four have every pair of values. Their index is the family of the locators. Most changes run with one of
// each set, and so with both values of proxyReply and both families of locators.
var (
	straight = [2]variant{{ipv4, ipv4, false}, {ipv6, ipv6, false}}
	crossed  = [2]variant{{ipv4, ipv6, true}, {ipv6, ipv4, true}}
)

// sender is a kind of traffic. Each has an ITR to itself, so that none heals by what another has caused.
type sender struct {
	name string
	// isNew means that the traffic begins at the change, with an empty map-cache.
	isNew            bool
	assisted, twoWay bool
}

var senders = []sender{
	{name: "running one-way assisted", assisted: true},
	{name: "running two-way assisted", assisted: true, twoWay: true},
	{name: "running one-way unassisted"},
	{name: "new two-way assisted", isNew: true, assisted: true, twoWay: true},
	{name: "new one-way unassisted", isNew: true},
}

// senderSite returns a site that sends. There is one more than there are senders, for traffic of another kind.
func senderSite(i int) xtrlab.Site { return xtrlab.NumberedSite(i + 1) }

func senderSites() (sites []xtrlab.Site) {
	for i := range len(senders) + 1 {
		sites = append(sites, senderSite(i))
	}
	return sites
}

// changingSite is the server's entry for the site that changes.
var changingSite = fmt.Sprintf("  - {name: changing, keys: [{id: 0, secret: %s}], prefixes: "+
	"[{eid: %q, more_specifics: true}, {eid: %q, more_specifics: true}]}\n", oor.Key, wholeSite[ipv4], wholeSite[ipv6])

func serverConfig() string {
	return strings.Replace(xtrlab.ConfigFor(senderSites()...), "sites:\n", "sites:\n"+changingSite, 1)
}

// lab is a provider, the site that changes, and the sites that send to it.
type lab struct {
	*xtrlab.Lab
	variant
	// first and second are the site's routers. Both hosts have the addresses of target and neighbour.
	first, second *xtrlab.Router
	// itrs are those of the senders, once they are prepared.
	itrs map[sender]*xtrlab.Router
	// streams are all that run, and toTarget those that follow the target.
	streams, toTarget []*outage.Stream
	// targetAt names the routers that should get the target's packets, and targetWasAt those that did before.
	targetAt, targetWasAt []string
}

// run gives each variant a parallel test and a lab, in which no router runs yet.
func run(t *testing.T, test func(l *lab), variants ...variant) {
	t.Parallel()
	for _, v := range variants {
		t.Run(v.String(), func(t *testing.T) {
			t.Parallel()
			test(newLab(t, v, serverConfig()))
		})
	}
}

func newLab(t *testing.T, v variant, config string) *lab {
	t.Helper()
	l := &lab{Lab: xtrlab.Start(t, config), variant: v, itrs: map[sender]*xtrlab.Router{}}
	l.Outer = v.locators
	l.first = l.newETR("first", firstRLOC)
	l.second = l.newETR("second", secondRLOC)
	l.targetAt = []string{l.first.Name}
	return l
}

// prepareITRs gives each sender a router, and does not start it.
func (l *lab) prepareITRs(senders ...sender) {
	for i, s := range senders {
		itr := l.Router(senderSite(i), xtrlab.RoutesTo(l.first.Site), l.mapServer(serverIP, ""))
		if s.assisted {
			itr.Set(xtrlab.Assisted)
		}
		l.itrs[s] = itr
	}
}

func (l *lab) newETR(name string, rlocs [2]string) *xtrlab.Router {
	site := xtrlab.Site{Name: name, RLOCs: rlocs, Prefixes: wholeSite, Hosts: target}
	etr := l.Router(site, xtrlab.Assisted, xtrlab.RoutesTo(senderSites()...), l.mapServer(serverIP, ""))
	etr.Host.AddAddress("lo", neighbour[l.eids])
	// Linux would answer ARP for the EIDs on the uplink too, and so take packets that an ITR forwards natively.
	etr.Host.Sysctl("net.ipv4.conf.all.arp_ignore", "1")
	return etr
}

// mapServer is the setting that registers with a server. more is further keys, each after a comma.
func (l *lab) mapServer(address [2]string, more string) string {
	return fmt.Sprintf("map_servers: [{address: %q, secret: %s, proxy_reply: %t%s}]",
		address[l.locators], oor.Key, l.proxyReply, more)
}

// database is the setting that registers prefixes or hosts.
func (l *lab) database(eids ...[2]string) string {
	var entries []string
	for _, eid := range eids {
		entries = append(entries, fmt.Sprintf("{eid: %q}", eid[l.eids]))
	}
	return "database: [" + strings.Join(entries, ", ") + "]"
}

// hostPrefixes returns the prefixes that hold one host.
func hostPrefixes(host [2]string) (prefixes [2]string) {
	for i, text := range host {
		address := netip.MustParseAddr(text)
		prefixes[i] = netip.PrefixFrom(address, address.BitLen()).String()
	}
	return prefixes
}

// flow describes traffic from a site to a host of the site that changes.
func (l *lab) flow(name string, from *xtrlab.Router, to [2]string) outage.Flow {
	return outage.Flow{
		Name:   name,
		From:   from.Host,
		Source: from.Hosts[l.eids],
		Target: to[l.eids],
		Sites:  map[string]*netlab.Host{l.first.Name: l.first.Host, l.second.Name: l.second.Host},
	}
}

// sendToTarget starts a flow that follows the target.
func (l *lab) sendToTarget(flow outage.Flow) *outage.Stream {
	// The first packets of a new flow may be faster than the registration of a move.
	stream := flow.Start(l.T, slices.Concat(l.targetWasAt, l.targetAt)...)
	stream.Expect(l.targetAt...)
	l.streams = append(l.streams, stream)
	l.toTarget = append(l.toTarget, stream)
	return stream
}

// sendToNeighbour starts a flow that stays with the first router, from an ITR that also sends to the target.
func (l *lab) sendToNeighbour() {
	flow := l.flow("to the neighbour", l.itrs[senders[0]], neighbour)
	l.streams = append(l.streams, flow.Start(l.T, l.first.Name))
}

// startSenders starts the traffic that is new, or that which is not.
func (l *lab) startSenders(isNew bool) {
	for _, s := range senders {
		if s.isNew == isNew && l.itrs[s] != nil {
			flow := l.flow(s.name, l.itrs[s], target)
			flow.TwoWay = s.twoWay
			l.sendToTarget(flow)
		}
	}
}

// startITRs starts the senders' routers, and the traffic that runs before the change.
func (l *lab) startITRs(senders ...sender) {
	l.T.Helper()
	l.prepareITRs(senders...)
	for _, itr := range l.itrs {
		itr.Up()
	}
	l.startSenders(false)
}

func (l *lab) startNewFlows() { l.startSenders(true) }

func (l *lab) waitSteady() {
	l.T.Helper()
	for _, stream := range l.streams {
		stream.WaitSteady()
	}
}

// expect says which router should get the target's packets from now on.
func (l *lab) expect(router *xtrlab.Router) {
	l.targetWasAt = append(l.targetWasAt, l.targetAt...)
	l.targetAt = []string{router.Name}
	for _, stream := range l.toTarget {
		stream.Expect(router.Name)
	}
}

// mark notes the moment from which the outage is counted.
func (l *lab) mark() {
	for _, stream := range l.streams {
		stream.Mark()
	}
}

func (l *lab) wantAtMost(limit time.Duration) {
	l.T.Helper()
	for _, stream := range l.streams {
		stream.WantAtMost(limit)
	}
}

// reload changes a router's file, and waits until the router has taken it.
func reload(router *xtrlab.Router, settings ...string) {
	router.T.Helper()
	reloads := xtrlab.Series("config_reloads", "result", "ok")
	before := router.Metric(reloads)
	router.Change(settings...)
	router.WaitMetric(reloads, before+1)
}

// disconnect takes a host off the network without a word: not even ARP or ICMP answers for it.
func disconnect(router *xtrlab.Router) {
	router.T.Helper()
	router.Host.IP("link set eth0 down")
}
