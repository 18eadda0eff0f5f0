package healing_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

var otherServerIP = [2]string{"192.0.2.4", xtrlab.IPv6(4)}

// peerFor is the part of a server's file that hands some sites' space to a resolver.
func peerFor(resolver string, sites ...xtrlab.Site) string {
	var prefixes []string
	for _, site := range sites {
		prefixes = append(prefixes, fmt.Sprintf("{eid: %q}, {eid: %q}", site.Prefixes[ipv4], site.Prefixes[ipv6]))
	}
	return fmt.Sprintf("peers: [{name: other, prefixes: [%s], resolvers: [%q]}]\n", strings.Join(prefixes, ", "), resolver)
}

// twoProviders has the senders at the lab's server, and the site that changes at another.
func twoProviders(t *testing.T, v variant) *lab {
	t.Helper()
	near := xtrlab.ConfigFor(senderSites()...) + peerFor(otherServerIP[v.locators], xtrlab.Site{Prefixes: wholeSite})
	l := newLab(t, v, near)
	far := strings.Replace(xtrlab.ConfigFor(), "sites:\n", "sites:\n"+changingSite, 1)
	host := l.Core.Host("other", xtrlab.OnLink(otherServerIP[:]...)...)
	program.Inside(host).Serve(t, "", far+peerFor(serverIP[v.locators], senderSites()...))
	l.first.Set(l.mapServer(otherServerIP, ""), fmt.Sprintf("map_resolvers: [%q]", otherServerIP[v.locators]))
	return l
}

func TestSiteAtAnotherProviderChangesItsLocator(t *testing.T) {
	t.Parallel()
	for _, v := range []variant{crossed[ipv4], straight[ipv6]} {
		t.Run(v.String(), func(t *testing.T) {
			t.Parallel()
			twoProviders(t, v).changeLocator()
		})
	}
}

// changeLocator follows the manual: a new locator with a new version, while the old address still works.
func (l *lab) changeLocator() {
	oldRLOC := firstRLOC[l.locators]
	newRLOC := [2]string{"192.0.2.23", xtrlab.IPv6(23)}[l.locators]
	database := func(version int, rloc string) string {
		return fmt.Sprintf("database: [{eid: %q, version: %d, locators: [{rloc: %q}]}]", wholeSite[l.eids], version, rloc)
	}
	// A new flow without assistance loses its first packet on any network.
	lossless := slices.DeleteFunc(slices.Clone(senders), func(s sender) bool { return s.isNew && !s.assisted })

	l.first.Host.AddAddress("eth0", xtrlab.OnLink(newRLOC)[0])
	l.first.Set(fmt.Sprintf("rloc: [%q, %q]", newRLOC, oldRLOC), database(1, oldRLOC))
	l.first.Up()
	l.startITRs(lossless...)
	l.waitSteady()

	l.mark()
	reload(l.first, database(2, newRLOC))
	l.startNewFlows()
	for s, itr := range l.itrs {
		check.Eventually(l.T, s.name+" to have the new version", func() bool {
			return itr.Cached(wholeSite[l.eids]).Version == 2
		})
	}
	l.waitSteady()
	l.first.Host.Block([2]string{"ip", "ip6"}[l.locators] + " daddr " + oldRLOC)
	time.Sleep(2 * time.Second)
	l.wantAtMost(0)
}
