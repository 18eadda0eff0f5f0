package upgrade_test

import (
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

func TestUpgradedRouterKeepsItsOffloads(t *testing.T) {
	l := xtrlab.New(t)
	a := l.UnrecordedRouter(xtrlab.SiteA, xtrlab.Assisted).Up()
	b := l.UnrecordedRouter(xtrlab.SiteB, xtrlab.Assisted).Up()
	router := install(t, a.Daemon)
	client, server, _ := xtrlab.Connect(t, a.Host, b.Host.ListenTCP(xtrlab.HostB+":80"))
	router.upgrade()
	xtrlab.Transfer(t, client, server, 1<<20)
	xtrlab.Transfer(t, server, client, 1<<20)
	device := a.Host.IP("-details link show lisp0")
	if !strings.Contains(device, "vnet_hdr on") {
		t.Fatalf("want vnet_hdr on, got %s", device)
	}
}
