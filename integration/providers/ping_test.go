package providers_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/udptest"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// Site a is with the provider at xtrlab.ProviderIP, and site b with the one at otherProviderIP.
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
func providerOf(own, other xtrlab.Site, via string) string {
	return fmt.Sprintf(`sites: [{name: own, keys: [{id: 0, secret: %s}], prefixes: [{eid: %q}, {eid: %q}]}]
subscribers: [{name: all, rlocs: [192.0.2.0/24]}]
peers: [{name: other, prefixes: [{eid: %q}, {eid: %q}], %s}]
`, oor.Key, own.Prefixes[0], own.Prefixes[1], other.Prefixes[0], other.Prefixes[1], via)
}

// eachDelegation formats every prefix of the two sites with its provider.
func eachDelegation(format string) (text string) {
	for i := range xtrlab.FamilyNames {
		text += fmt.Sprintf(format, xtrlab.SiteA.Prefixes[i], xtrlab.ProviderIP) + fmt.Sprintf(format, xtrlab.SiteB.Prefixes[i], otherProviderIP)
	}
	return text
}

func startRoot(l *xtrlab.Lab) *program.Daemon {
	const head = "ddt:\n  authoritative: [{eid: 0.0.0.0/0}, {eid: \"::/0\"}]\n  delegations:\n"
	return l.AddServer("root", rootIP, head+eachDelegation("    - {eid: %q, map_servers: [%s]}\n"))
}

// twoProviders starts both, with b's router on the second.
func twoProviders(t *testing.T, fromA, fromB string) (l *xtrlab.Lab, b *xtrlab.Router, other *program.Daemon) {
	t.Helper()
	t.Parallel()
	l = xtrlab.Start(t, providerOf(xtrlab.SiteA, xtrlab.SiteB, fromA))
	other = l.AddServer("other", otherProviderIP, providerOf(xtrlab.SiteB, xtrlab.SiteA, fromB))
	b = l.Router(xtrlab.SiteB, xtrlab.Assisted, "map_resolvers: ["+otherProviderIP+"]", "map_servers: [{address: "+otherProviderIP+", secret: "+oor.Key+"}]").Up()
	return l, b, other
}

// wantColdPings starts a's router, which must lose nothing and learn from the relay.
func wantColdPings(l *xtrlab.Lab) {
	l.T.Helper()
	a := l.Router(xtrlab.SiteA, xtrlab.Assisted).Up()
	for i := range xtrlab.FamilyNames {
		xtrlab.WantAllPings(l.T, a.Host, xtrlab.SiteB.Hosts[i], "-i", "0.05")
		a.Learns(xtrlab.SiteB.Prefixes[i], "relay")
	}
}

func TestProvidersLoseNoPingThroughResolvers(t *testing.T) {
	l, _, _ := twoProviders(t, viaResolver(otherProviderIP), viaResolver(xtrlab.ProviderIP))
	wantColdPings(l)
}

func TestProvidersLoseNoPingThroughADDTRoot(t *testing.T) {
	l, _, other := twoProviders(t, viaRoot, viaRoot)
	root := startRoot(l)
	wantColdPings(l)
	root.WaitMetric(referralsSent("ms-referral"), 4)
	other.WaitMetric(referralsSent("ms-ack"), 2)
	for _, d := range []*program.Daemon{root, other, l.Server} {
		if drops := program.DropsIn(d.Metrics()); len(drops) > 0 {
			t.Errorf("got the drops %v", drops)
		}
	}
	// A plain request to the root is resolved at its delegate.
	if got := l.Server.On.Run(t, "lig", xtrlab.HostB, "--resolver", rootIP).Output(); !strings.Contains(got, xtrlab.RLOCB) {
		t.Errorf("lig printed %s, want %s", got, xtrlab.RLOCB)
	}
}

func TestProvidersLoseNoPingThroughTheDDTNodeOfOOR(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	l, _, _ := twoProviders(t, viaRoot, viaRoot)
	oor.Start(t, l.Host("root", rootIP), oorRootConfig())
	wantColdPings(l)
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
			l := xtrlab.Start(t, providerOf(xtrlab.SiteA, xtrlab.SiteB, via))
			startRoot(l)
			oor.Start(t, l.Host("other", otherProviderIP), oor.MapServerConfig())
			// OOR's Map-Server has no relay, so b's first packets go to ours.
			l.Router(xtrlab.SiteB, xtrlab.Assisted, "map_servers: [{address: "+otherProviderIP+", secret: "+oor.Key+", algorithm: sha1}]").Up()
			wantColdPings(l)
		})
	}
}

func TestProviderAnswersTheDDTResolverOfOOR(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	l, _, other := twoProviders(t, viaRoot, viaRoot)
	startRoot(l)
	oor.Start(t, l.Host("resolver", ddtResolverIP), "operating-mode = DDT-MR\ncontrol-iface = eth0\nddt-root-addresses = {"+rootIP+"}\n")
	// OOR has the answer sent to port 4342, whichever port asked.
	itr := udptest.Listen(t, program.Inside(l.Host("itr", xtrlab.RLOCA)), rawlisp.At(xtrlab.RLOCA, rawlisp.ControlPort))
	for _, c := range []struct {
		asked, prefix string
		locators      int
	}{{xtrlab.HostB, xtrlab.PrefixB, 1}, {xtrlab.SiteB.Hosts[1], xtrlab.SiteB.Prefixes[1], 1}, {"10.0.0.1", "0.0.0.0/1", 0}, {xtrlab.HostA, xtrlab.HostA + "/32", 0}} {
		q := rawlisp.Request{Nonce: rig.FreshNonce(), ITRRLOCs: []string{xtrlab.RLOCA}, EIDs: []string{c.asked}}
		itr.Send(rawlisp.At(ddtResolverIP, rawlisp.ControlPort), q.ECM())
		var reply rawlisp.Message
		for reply.Nonce != q.Nonce { // its own questions are answered to the ITR too
			reply = rawlisp.ParseMessage(t, itr.Receive().Payload, rawlisp.TypeReply)
		}
		if got := reply.Records; len(got) != 1 || got[0].EID != c.prefix || len(got[0].Locators) != c.locators {
			t.Errorf("%s: got %+v, want %s with %d locators", c.asked, got, c.prefix, c.locators)
		}
	}
	other.WaitMetric(referralsSent("ms-ack"), 2)
	l.Server.WaitMetric(referralsSent("ms-not-registered"), 1)
}
