package xtr_test

import (
	"fmt"
	"testing"

	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// versionedA has versions, which OOR must put up with.
const versionedA = `database: [{eid: 198.51.100.0/25, version: 7}, {eid: "2001:db8:a::/48", version: 7}]`

func TestXTRAndOORPingEachOtherFromColdCaches(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	t.Parallel()
	for _, first := range []string{"lispms", "OOR"} {
		for _, proxyReply := range []bool{true, false} {
			t.Run(fmt.Sprintf("%s_first/proxy_reply=%t", first, proxyReply), func(t *testing.T) {
				l := xtrlab.New(t)
				a := l.Router(xtrlab.SiteA, xtrlab.Assisted, versionedA, fmt.Sprintf("map_servers: [{address: %s, secret: %s, proxy_reply: %t}]", xtrlab.ProviderIP, oor.Key, proxyReply)).Up()
				b := l.OOR(xtrlab.SiteB, oor.Options{ProxyReply: proxyReply, ProxyETR: true})
				ours := func(i int) { xtrlab.WantAllPings(t, a.Host, b.Hosts[i], "-i", "0.1") }
				theirs := func(i int) { xtrlab.WantAllPings(t, b.Host, a.Hosts[i], "-i", "0.1", "-I", b.Hosts[i]) }
				if first == "OOR" {
					ours, theirs = theirs, ours
				}
				for i := range xtrlab.FamilyNames {
					ours(i)
					a.Learns(b.Prefixes[i], "relay")
				}
				// Both have resolved, and need the provider no more.
				l.Server.Kill()
				for i := range xtrlab.FamilyNames {
					theirs(i)
				}
			})
		}
	}
}

func TestXTRWorksWithTheMapServerOfOOR(t *testing.T) {
	network, host := oorNetwork(t)
	oor.Start(t, host, oor.MapServerConfig())
	l := &xtrlab.Lab{T: t, Core: network}
	a := l.Router(xtrlab.SiteA, versionedA, "map_servers: [{address: "+xtrlab.ProviderIP+", secret: "+oor.Key+", algorithm: sha1}]").Up()
	b := oor.SiteB.Start(t, network, oor.Options{ProxyReply: true})
	for i := range xtrlab.FamilyNames {
		xtrlab.PingUntilAnswered(t, a.Host, b.Hosts[i])
		xtrlab.WantAllPings(t, b.Host, a.Hosts[i], "-i", "0.05", "-I", b.Hosts[i])
	}
}

// OOR takes only the Map-Notifies that answer its own Map-Registers, and never sets the merge bit.
func TestOORIgnoresWhatItIsToldOfAMoreSpecific(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	l := xtrlab.New(t)
	a := l.Router(xtrlab.SiteA, xtrlab.Assisted).Up()
	b := l.OOR(xtrlab.SiteB, oor.Options{ProxyETR: true})
	operator := program.Operator{T: t, On: l.Server.On, Dir: l.Server.Dir}
	operator.Run(0, "mapping add 203.0.113.77/32 --locator 192.0.2.77")
	b.Process.WaitOutput("No Map Register sent with nonce")
	operator.Run(0, "explain --from "+xtrlab.RLOCA+" --to 203.0.113.77", "ETRs of wider prefixes: "+b.RLOC)
	xtrlab.WantAllPings(t, a.Host, b.Hosts[0], "-i", "0.1")
}
