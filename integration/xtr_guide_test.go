package integration_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

// guideExample returns the block of the subscriber's guide that starts with a word.
func guideExample(t testing.TB, start string) string {
	t.Helper()
	page := valid(os.ReadFile(filepath.Join(testenv.ModuleRoot(t), "docs", "subscribers.md")))
	match := regexp.MustCompile("(?s)```\\w+\n(" + start + ".*?)```").FindSubmatch(page)
	if match == nil {
		t.Fatalf("the guide has no example that starts with %s", start)
	}
	return string(match[1])
}

// guideLab has the guide's provider, with one more customer, whose router runs.
func guideLab(t *testing.T) *tunnelLab {
	t.Helper()
	t.Parallel()
	const siteOfB = "  - {name: b, keys: [{id: 0, secret: " + oorKey + "}], prefixes: [{eid: " + prefixB + "}]}\n"
	const subscriberB = "  - {name: b, rlocs: [" + rlocB + "]}\n"
	l := startTunnelLab(t, strings.Replace(guideExample(t, "sites:"), "subscribers:\n", siteOfB+"subscribers:\n"+subscriberB, 1))
	l.router(siteB, assisted, "database: [{eid: "+prefixB+"}]").up()
	return l
}

func TestGuideConnectsOurXTR(t *testing.T) {
	a := guideLab(t).router(siteA).upWith(guideExample(t, "rloc:"))
	if p := a.on.run(t, "xtr", "--config", a.configFile, "--check"); p.exitCode() != 0 {
		t.Error("--check refuses the example")
	}
	wantAllPings(t, a.host, hostB, "-i", "0.05")
	a.learns(prefixB, "relay")
}

func TestGuideConnectsOOR(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	host := guideLab(t).router(siteA).host
	startOOR(t, host, guideExample(t, "operating-mode")).WaitOutput("confirms correct registration of " + prefixA)
	wantAllPings(t, host, hostB, "-i", "0.05", "-I", hostA)
}

func TestGuideBlockedReplyPortLosesNothing(t *testing.T) {
	a, _ := newTunnelLab(t).pair(assisted)
	a.host.Block("udp dport 4343")
	pinger := a.host.StartPing(hostB)
	a.learns(prefixB, "map-reply")
	wantNoneLost(t, pinger)
	a.waitMetric("lispms_xtr_relay_silent", 1)
}
