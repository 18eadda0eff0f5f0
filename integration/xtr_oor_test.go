package integration_test

import (
	"fmt"
	"testing"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

// versionedA has versions, which OOR must put up with.
const versionedA = `database: [{eid: 198.51.100.0/25, version: 7}, {eid: "2001:db8:a::/48", version: 7}]`

func TestXTRAndOORPingEachOtherFromColdCaches(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	t.Parallel()
	for _, first := range []string{"lispms", "OOR"} {
		for _, proxyReply := range []bool{true, false} {
			t.Run(fmt.Sprintf("%s_first/proxy_reply=%t", first, proxyReply), func(t *testing.T) {
				l := newTunnelLab(t)
				a := l.router(siteA, assisted, versionedA, fmt.Sprintf("map_servers: [{address: %s, secret: %s, proxy_reply: %t}]", providerIP, oorKey, proxyReply)).up()
				b := oorSiteB.start(t, l.core, oorOptions{proxyReply: proxyReply, proxyETR: true})
				ours := func(i int) { wantAllPings(t, a.host, b.hosts[i], "-i", "0.1") }
				theirs := func(i int) { wantAllPings(t, b.host, a.hosts[i], "-i", "0.1", "-I", b.hosts[i]) }
				if first == "OOR" {
					ours, theirs = theirs, ours
				}
				for i := range familyNames {
					ours(i)
					a.learns(b.prefixes[i], "relay")
				}
				// Both have resolved, and need the provider no more.
				l.server.kill()
				for i := range familyNames {
					theirs(i)
				}
			})
		}
	}
}

func TestXTRWorksWithTheMapServerOfOOR(t *testing.T) {
	network, host := oorNetwork(t)
	startOOR(t, host, oorMapServerConfig())
	l := &tunnelLab{t: t, core: network}
	a := l.router(siteA, versionedA, "map_servers: [{address: "+providerIP+", secret: "+oorKey+", algorithm: sha1}]").up()
	b := oorSiteB.start(t, network, oorOptions{proxyReply: true})
	for i := range familyNames {
		pingUntilAnswered(t, a.host, b.hosts[i])
		wantAllPings(t, b.host, a.hosts[i], "-i", "0.05", "-I", b.hosts[i])
	}
}
