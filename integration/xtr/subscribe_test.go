package xtr_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/udptest"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

const (
	watchKey       = "a-key-for-publications"
	subscribeBlock = "subscribe: {key_id: 2, secret: " + watchKey + "}"
	// publishingConfig lets site b's hosts move between its routers.
	publishingConfig = `sites:
  - {name: a, keys: [{id: 0, secret: ` + oor.Key + `}], prefixes: [{eid: 198.51.100.0/25}, {eid: "2001:db8:a::/48"}]}
  - {name: b, keys: [{id: 0, secret: ` + oor.Key + `}], prefixes: [{eid: 203.0.113.0/25, more_specifics: true}, {eid: "2001:db8:b::/48"}]}
subscribers:
  - {name: all, rlocs: [192.0.2.0/25], pubsub: {keys: [{id: 2, secret: ` + watchKey + `}]}}
`
	movedHost = xtrlab.HostB + "/32"
)

func newPublishingLab(t *testing.T) *xtrlab.Lab {
	t.Helper()
	t.Parallel()
	return xtrlab.Start(t, publishingConfig)
}

// subscribedPair returns once a is subscribed to b's prefix.
func subscribedPair(l *xtrlab.Lab, settings ...string) (a, b *xtrlab.Router) {
	l.T.Helper()
	a, b = l.Router(xtrlab.SiteA, append(settings, subscribeBlock)...).Up(), l.Router(xtrlab.SiteB, settings...).Up()
	xtrlab.PingUntilAnswered(l.T, a.Host, xtrlab.HostB, "-I", xtrlab.HostA)
	a.WaitMetric("lispms_xtr_subscriptions", 1)
	return a, b
}

// newHome prepares another router, which registers host B alone.
func newHome(l *xtrlab.Lab) *xtrlab.Router {
	site := xtrlab.SiteB
	site.Name, site.RLOCs[0] = "c", xtrlab.SpareRLOCB
	return l.Router(site, fmt.Sprintf("database: [{eid: %s}]", movedHost), xtrlab.Assisted)
}

func requestsSent(x *xtrlab.Router) int {
	return len(xtrlab.ControlOfType(x.SentTo(xtrlab.ProviderIP, rawlisp.ControlPort), "[18]"))
}

func follows(x *xtrlab.Router, eid, rloc string) {
	x.T.Helper()
	check.Eventually(x.T, eid+" to be at "+rloc, func() bool {
		entry := x.Cached(eid)
		return len(entry.Locators) == 1 && entry.Locators[0].RLOC == rloc
	})
}

func TestSubscribedRouterFollowsAMove(t *testing.T) {
	l := newPublishingLab(t)
	a, _ := subscribedPair(l, xtrlab.Assisted)
	requests, relayed := requestsSent(a), a.Metric(xtrlab.Packets("relay"))
	if requests != 1 {
		t.Errorf("%d Map-Requests for a mapping from the relay, want only the subscription", requests)
	}
	c := newHome(l).Up()
	follows(a, movedHost, xtrlab.SpareRLOCB)
	xtrlab.WantAllPings(t, a.Host, xtrlab.HostB, "-I", xtrlab.HostA, "-i", "0.05")
	if got := len(a.SentTo(xtrlab.SpareRLOCB, rawlisp.DataPort)); got != 5 || requestsSent(a) != requests || a.Metric(xtrlab.Packets("relay")) != relayed {
		t.Errorf("%d packets went to the new router, and %d Map-Requests were sent; want 5, none and nothing relayed", got, requestsSent(a)-requests)
	}
	// The confirmation and the move took one round trip each.
	if acks := xtrlab.ControlOfType(a.SentTo(xtrlab.ProviderIP, rawlisp.ControlPort), "5"); len(acks) != 2 {
		t.Errorf("%d Map-Notify-Acks, want 2", len(acks))
	}

	c.Stop()
	check.Eventually(t, "the withdrawal", func() bool { return a.Metric(xtrlab.Learned("subscription")) == 3 })
	if requestsSent(a) != requests {
		t.Error("the withdrawal took a Map-Request")
	}
	toB := len(a.SentTo(xtrlab.RLOCB, rawlisp.DataPort))
	xtrlab.PingUntilAnswered(t, a.Host, xtrlab.HostB, "-I", xtrlab.HostA)
	if len(a.SentTo(xtrlab.RLOCB, rawlisp.DataPort)) == toB {
		t.Error("no packet went back to the first router")
	}
	a.Stop()
	l.Server.WaitMetric("lispms_subscriptions", 0)
}

func TestLostPublicationIsRepeatedAndReplayIgnored(t *testing.T) {
	l := newPublishingLab(t)
	a, _ := subscribedPair(l)
	requests := requestsSent(a)
	notifies := func() []udptest.Arrival {
		all := xtrlab.ControlOfType(a.ReceivedAt(xtrlab.RLOCA, rawlisp.ControlPort), "4")
		// The router registers again while it does not hear the server, and those acknowledgements have the I bit.
		return slices.DeleteFunc(all, func(got udptest.Arrival) bool { return xtrlab.StartsWith(got, "48") })
	}
	before := len(notifies())
	a.Host.Block("ip saddr " + xtrlab.ProviderIP + " udp dport 4342")
	c := newHome(l).Up()
	check.Eventually(t, "the publication", func() bool { return len(notifies()) > before })
	if a.Cached(movedHost).EID != "" {
		t.Fatal("the publication was not lost")
	}
	a.Host.Unblock()
	follows(a, movedHost, xtrlab.SpareRLOCB)
	first := notifies()[before].Payload
	if again := notifies()[before+1].Payload; !slices.Equal(again, first) {
		t.Errorf("repeated %x, want %x", again, first)
	}

	c.Change(fmt.Sprintf("database: [{eid: %s, locators: [{rloc: %s}]}]", movedHost, xtrlab.RLOCB))
	follows(a, movedHost, xtrlab.RLOCB)
	udptest.Listen(t, l.Server.On, rawlisp.At(xtrlab.ProviderIP, 9)).Send(rawlisp.At(xtrlab.RLOCA, rawlisp.ControlPort), first)
	a.WaitMetric(xtrlab.Drops("replayed"), 1)
	if follows(a, movedHost, xtrlab.RLOCB); requestsSent(a) != requests {
		t.Errorf("%d Map-Requests, want none", requestsSent(a)-requests)
	}
}

func TestLigWatches(t *testing.T) {
	l := newPublishingLab(t)
	b := l.Router(xtrlab.SiteB).Up()
	watch := func(on program.Machine, secret string, flags ...string) *program.Process {
		dir := t.TempDir()
		check.NoError(t, os.WriteFile(filepath.Join(dir, "key"), []byte(secret+"\n"), 0o600))
		return on.Spawn(t, dir, append([]string{"lig", xtrlab.HostB, "-r", xtrlab.ProviderIP, "--watch", "--secret-file", "key", "--key-id", "2"}, flags...)...)
	}
	prints := func(p *program.Process, text string) {
		t.Helper()
		check.Eventually(t, "lig to print "+text, func() bool { return strings.Contains(p.Output(), text) })
	}
	words, lines := watch(b.On, watchKey), watch(b.On, watchKey, "--json")
	prints(words, "Subscribed to "+movedHost)
	prints(lines, xtrlab.RLOCB)
	c := newHome(l).Up()
	prints(words, xtrlab.SpareRLOCB)
	prints(lines, xtrlab.SpareRLOCB)
	c.Stop()
	prints(words, movedHost+", withdrawn")
	for _, p := range []*program.Process{words, lines} {
		if p.Signal(syscall.SIGINT); p.ExitCode() != 0 {
			t.Errorf("lig failed: %s", p.Output())
		}
	}
	l.Server.WaitMetric("lispms_subscriptions", 0)
	var change struct {
		Event   string
		Records []struct{ EID string }
	}
	check.NoError(t, json.Unmarshal([]byte(strings.Split(lines.Output(), "\n")[1]), &change))
	if change.Event != "changed" || change.Records[0].EID != movedHost {
		t.Errorf("the second line is %+v", change)
	}

	stranger := program.Inside(l.Core.Host("stranger", xtrlab.OnLink("192.0.2.200")...))
	for text, p := range map[string]*program.Process{
		"signs with another key":       watch(b.On, "another", "--timeout", "2s"),
		"the subscription was refused": watch(stranger, watchKey),
	} {
		if p.ExitCode() != 1 || !strings.Contains(p.Output(), text) {
			t.Errorf("got status %d and %q, want 1 and %q", p.ExitCode(), p.Output(), text)
		}
	}
}

func TestPeerPushesAProvidersCache(t *testing.T) {
	const otherIP = "192.0.2.100"
	l := newPublishingLab(t)
	b := l.Router(xtrlab.SiteB).Up()
	other := program.Inside(l.Core.Host("other", xtrlab.OnLink(otherIP)...)).Serve(t, "",
		fmt.Sprintf("peers: [{name: first, prefixes: [{eid: %s}], resolvers: [%s], %s}]\n", xtrlab.PrefixB, xtrlab.ProviderIP, subscribeBlock))
	other.WaitMetric(`lispms_peer_subscribed_prefixes{peer="first"}`, 1)
	answers := func(rloc string) func() bool {
		return func() bool {
			return strings.Contains(b.On.Run(t, "lig", xtrlab.HostB, "-r", otherIP).Output(), rloc+" ")
		}
	}
	check.Eventually(t, "the mapping", answers(xtrlab.RLOCB))
	newHome(l).Up()
	check.Eventually(t, "the move", answers(xtrlab.SpareRLOCB))
	if lookups, counted := other.Metrics()[`lispms_peer_lookups_total{peer="first"}`]; !counted || lookups != 0 {
		t.Errorf("%d lookups (counted: %v), want none", lookups, counted)
	}
}
