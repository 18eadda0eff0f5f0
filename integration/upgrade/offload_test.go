package upgrade_test

import (
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// withoutAbilities stands for a version from before the offloads: its trial says only that it has passed.
// Once the trial is over, it runs the shell command in $last.
const withoutAbilities = `printf '#!/bin/sh
[ "$1" = __upgrade-trial ] || exec %s "$@"
%s "$@" | head -n 1
%s\n' "$1" "$1" "$last" >"$0.new"; chmod +x "$0.new"; mv "$0.new" "$0"`

func TestRouterGoesBackToAVersionWithoutOffloadsAndForwardAgain(t *testing.T) {
	l := xtrlab.New(t)
	a := l.UnrecordedRouter(xtrlab.SiteA, xtrlab.Assisted).Up()
	b := l.UnrecordedRouter(xtrlab.SiteB, xtrlab.Assisted).Up()
	first, second := install(t, a.Daemon), install(t, b.Daemon)
	client, server, _ := xtrlab.Connect(t, a.Host, b.Host.ListenTCP(xtrlab.HostB+":80"))
	wantWorking := func(x *xtrlab.Router, header string) {
		t.Helper()
		xtrlab.Transfer(t, client, server, 1<<20)
		xtrlab.Transfer(t, server, client, 1<<20)
		device := x.Host.IP("-details link show lisp0")
		if !strings.Contains(device, "vnet_hdr "+header) || !strings.Contains(device, "persist off") {
			t.Fatalf("want vnet_hdr %s, got %s", header, device)
		}
	}
	first.upgrade()
	wantWorking(a, "on")

	first.shell("last=true; " + withoutAbilities)
	log := first.attempt()
	if !strings.Contains(log, upgradedLine) {
		t.Fatal(log)
	}
	wantWorking(a, "off")

	packets := startStream(t, "packets", between(t, a, b, 0))
	first.upgrade()
	packets.wantEachOnce()
	wantWorking(a, "off")

	// The old program goes on with the device that it had made ready.
	second.shell(`last='chmod -x "$0"'; ` + withoutAbilities)
	second.refuses("exec: permission denied")
	wantWorking(b, "off")
	second.upgrade()
	wantWorking(b, "off")
}
