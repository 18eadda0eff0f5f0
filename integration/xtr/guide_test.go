package xtr_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// guideExample returns the block of the subscriber's guide that starts with a word.
func guideExample(t testing.TB, start string) string {
	t.Helper()
	page := check.Must(os.ReadFile(filepath.Join(testenv.ModuleRoot(t), "docs", "subscribers.md")))
	match := regexp.MustCompile("(?s)```\\w+\n(" + start + ".*?)```").FindSubmatch(page)
	if match == nil {
		t.Fatalf("the guide has no example that starts with %s", start)
	}
	return string(match[1])
}

// guideLab has the guide's provider, with one more customer, whose router runs.
func guideLab(t *testing.T) *xtrlab.Lab {
	t.Helper()
	t.Parallel()
	const siteOfB = "  - {name: b, keys: [{id: 0, secret: " + oor.Key + "}], prefixes: [{eid: " + xtrlab.PrefixB + "}]}\n"
	const subscriberB = "  - {name: b, rlocs: [" + xtrlab.RLOCB + "]}\n"
	l := xtrlab.Start(t, strings.Replace(guideExample(t, "sites:"), "subscribers:\n", siteOfB+"subscribers:\n"+subscriberB, 1))
	l.Router(xtrlab.SiteB, xtrlab.Assisted, "database: [{eid: "+xtrlab.PrefixB+"}]").Up()
	return l
}

func TestGuideConnectsOurXTR(t *testing.T) {
	a := guideLab(t).Router(xtrlab.SiteA).UpWith(guideExample(t, "rloc:"))
	if p := a.On.Run(t, "xtr", "--config", a.ConfigFile, "--check"); p.ExitCode() != 0 {
		t.Error("--check refuses the example")
	}
	xtrlab.WantAllPings(t, a.Host, xtrlab.HostB, "-i", "0.05")
	a.Learns(xtrlab.PrefixB, "relay")
}

func TestGuideConnectsOOR(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	host := guideLab(t).Router(xtrlab.SiteA).Host
	oor.Start(t, host, guideExample(t, "operating-mode")).WaitOutput("confirms correct registration of " + xtrlab.PrefixA)
	xtrlab.WantAllPings(t, host, xtrlab.HostB, "-i", "0.05", "-I", xtrlab.HostA)
}

func TestGuideBlockedReplyPortLosesNothing(t *testing.T) {
	a, _ := xtrlab.New(t).Pair(xtrlab.Assisted)
	a.Host.Block("udp dport 4343")
	pinger := a.Host.StartPing(xtrlab.HostB)
	a.Learns(xtrlab.PrefixB, "map-reply")
	xtrlab.WantNoneLost(t, pinger)
	a.WaitMetric("lispms_xtr_relay_silent", 1)
}
