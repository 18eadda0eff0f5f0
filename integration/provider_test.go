package integration_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// Site a is with the provider at providerIP, and site b with the one at otherProviderIP.
const (
	otherProviderIP = "192.0.2.4"
	rootIP          = "192.0.2.5"
	ddtResolverIP   = "192.0.2.6"

	viaRoot = "ddt_roots: [" + rootIP + "]"
)

func viaResolver(address string) string { return "resolvers: [" + address + "]" }

func referralsSent(action string) string {
	return fmt.Sprintf("lispms_ddt_referrals_total{action=%q}", action)
}

// providerOf serves one site, and hands the other's prefixes to a peer.
func providerOf(own, other eidSite, via string) string {
	return fmt.Sprintf(`sites: [{name: own, keys: [{id: 0, secret: %s}], prefixes: [{eid: %q}, {eid: %q}]}]
subscribers: [{name: all, rlocs: [192.0.2.0/24]}]
peers: [{name: other, prefixes: [{eid: %q}, {eid: %q}], %s}]
`, oorKey, own.prefixes[0], own.prefixes[1], other.prefixes[0], other.prefixes[1], via)
}

// eachDelegation formats every prefix of the two sites with its provider.
func eachDelegation(format string) (text string) {
	for i := range familyNames {
		text += fmt.Sprintf(format, siteA.prefixes[i], providerIP) + fmt.Sprintf(format, siteB.prefixes[i], otherProviderIP)
	}
	return text
}

func (l *tunnelLab) host(name, address string) *netlab.Host {
	return l.core.Host(name, onLink(address)...)
}

func (l *tunnelLab) startRoot() *daemon {
	const head = "ddt:\n  authoritative: [{eid: 0.0.0.0/0}, {eid: \"::/0\"}]\n  delegations:\n"
	return inside(l.host("root", rootIP)).serve(l.t, "", head+eachDelegation("    - {eid: %q, map_servers: [%s]}\n"))
}

// twoProviders starts both, with b's router on the second.
func twoProviders(t *testing.T, fromA, fromB string) (l *tunnelLab, b *tunnelRouter, other *daemon) {
	t.Helper()
	t.Parallel()
	l = startTunnelLab(t, providerOf(siteA, siteB, fromA))
	other = inside(l.host("other", otherProviderIP)).serve(t, "", providerOf(siteB, siteA, fromB))
	b = l.router(siteB, assisted, "map_resolvers: ["+otherProviderIP+"]", "map_servers: [{address: "+otherProviderIP+", secret: "+oorKey+"}]").up()
	return l, b, other
}

// wantColdPings starts a's router, which must lose nothing and learn from the relay.
func (l *tunnelLab) wantColdPings() {
	l.t.Helper()
	a := l.router(siteA, assisted).up()
	for i := range familyNames {
		wantAllPings(l.t, a.host, siteB.hosts[i], "-i", "0.05")
		a.learns(siteB.prefixes[i], "relay")
	}
}

func TestProvidersLoseNoPingThroughResolvers(t *testing.T) {
	l, _, _ := twoProviders(t, viaResolver(otherProviderIP), viaResolver(providerIP))
	l.wantColdPings()
}

func TestProvidersLoseNoPingThroughADDTRoot(t *testing.T) {
	l, _, other := twoProviders(t, viaRoot, viaRoot)
	root := l.startRoot()
	l.wantColdPings()
	root.waitMetric(referralsSent("ms-referral"), 4)
	other.waitMetric(referralsSent("ms-ack"), 2)
	for _, d := range []*daemon{root, other, l.server} {
		if drops := dropsIn(d.metrics()); len(drops) > 0 {
			t.Errorf("got the drops %v", drops)
		}
	}
	// A plain request to the root is resolved at its delegate.
	if got := l.server.on.run(t, "lig", hostB, "--resolver", rootIP).output(); !strings.Contains(got, rlocB) {
		t.Errorf("lig printed %s, want %s", got, rlocB)
	}
}

func TestProvidersLoseNoPingThroughTheDDTNodeOfOOR(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	l, _, _ := twoProviders(t, viaRoot, viaRoot)
	startOOR(t, l.host("root", rootIP), oorRootConfig())
	l.wantColdPings()
}

func oorRootConfig() string {
	config := "operating-mode = DDT\ncontrol-iface = eth0\n"
	for _, prefix := range []string{"192.0.0.0/4", "2001:db8::/32"} {
		config += "ddt-auth-site {\n eid-prefix = " + prefix + "\n iid = 0\n}\n"
	}
	return config + eachDelegation("ddt-deleg-site {\n eid-prefix = %[1]s\n iid = 0\n delegation-type = MAP_SERVER_DDT_NODE\n deleg-nodes = {%[2]s}\n}\n")
}

func TestProviderLosesNoPingToTheMapServerOfOOR(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	t.Parallel()
	for name, via := range map[string]string{"resolver": viaResolver(otherProviderIP), "DDT": viaRoot} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := startTunnelLab(t, providerOf(siteA, siteB, via))
			l.startRoot()
			startOOR(t, l.host("other", otherProviderIP), oorMapServerConfig())
			// OOR's Map-Server has no relay, so b's first packets go to ours.
			l.router(siteB, assisted, "map_servers: [{address: "+otherProviderIP+", secret: "+oorKey+", algorithm: sha1}]").up()
			l.wantColdPings()
		})
	}
}

func TestProviderAnswersTheDDTResolverOfOOR(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	l, _, other := twoProviders(t, viaRoot, viaRoot)
	l.startRoot()
	startOOR(t, l.host("resolver", ddtResolverIP), "operating-mode = DDT-MR\ncontrol-iface = eth0\nddt-root-addresses = {"+rootIP+"}\n")
	// OOR has the answer sent to port 4342, whichever port asked.
	itr := inside(l.host("itr", rlocA)).listen(t, at(rlocA, controlPort))
	for _, c := range []struct {
		asked, prefix string
		locators      int
	}{{hostB, prefixB, 1}, {siteB.hosts[1], siteB.prefixes[1], 1}, {"10.0.0.1", "0.0.0.0/1", 0}, {hostA, hostA + "/32", 0}} {
		q := request{nonce: freshNonce(), itrRLOCs: []string{rlocA}, eids: []string{c.asked}}
		itr.send(at(ddtResolverIP, controlPort), q.ecm())
		var reply message
		for reply.nonce != q.nonce { // its own questions are answered to the ITR too
			reply = parseMessage(t, itr.receive().Payload, typeReply)
		}
		if got := reply.records; len(got) != 1 || got[0].eid != c.prefix || len(got[0].locators) != c.locators {
			t.Errorf("%s: got %+v, want %s with %d locators", c.asked, got, c.prefix, c.locators)
		}
	}
	other.waitMetric(referralsSent("ms-ack"), 2)
	l.server.waitMetric(referralsSent("ms-not-registered"), 1)
}
