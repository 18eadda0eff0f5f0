package xtr_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

func TestThreeSitesLoseNoPingFromColdCaches(t *testing.T) {
	t.Parallel()
	sites := []xtrlab.Site{xtrlab.SiteA, xtrlab.SiteB, xtrlab.NumberedSite(1)}
	routers := xtrlab.Start(t, xtrlab.ConfigFor(sites...)).Mesh(sites, xtrlab.Assisted)
	for i, from := range routers {
		to := sites[(i+1)%len(sites)]
		for family := range xtrlab.FamilyNames {
			xtrlab.WantAllPings(t, from.Host, to.Hosts[family], "-i", "0.05")
			from.Learns(to.Prefixes[family], "relay")
		}
	}
}
