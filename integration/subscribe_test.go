package integration_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

const (
	watchKey       = "a-key-for-publications"
	subscribeBlock = "subscribe: {key_id: 2, secret: " + watchKey + "}"
	// publishingConfig lets site b's hosts move between its routers.
	publishingConfig = `sites:
  - {name: a, keys: [{id: 0, secret: ` + oorKey + `}], prefixes: [{eid: 198.51.100.0/25}, {eid: "2001:db8:a::/48"}]}
  - {name: b, keys: [{id: 0, secret: ` + oorKey + `}], prefixes: [{eid: 203.0.113.0/25, more_specifics: true}, {eid: "2001:db8:b::/48"}]}
subscribers:
  - {name: all, rlocs: [192.0.2.0/25], pubsub: {keys: [{id: 2, secret: ` + watchKey + `}]}}
`
	movedHost = hostB + "/32"
)

func newPublishingLab(t *testing.T) *tunnelLab {
	t.Helper()
	t.Parallel()
	return startTunnelLab(t, publishingConfig)
}

// subscribedPair returns once a is subscribed to b's prefix.
func (l *tunnelLab) subscribedPair(settings ...string) (a, b *tunnelRouter) {
	l.t.Helper()
	a, b = l.router(siteA, append(settings, subscribeBlock)...).up(), l.router(siteB, settings...).up()
	pingUntilAnswered(l.t, a.host, hostB, "-I", hostA)
	a.waitMetric("lispms_xtr_subscriptions", 1)
	return a, b
}

// newHome prepares another router, which registers host B alone.
func (l *tunnelLab) newHome() *tunnelRouter {
	site := siteB
	site.name, site.rlocs[0] = "c", spareRLOCB
	return l.router(site, fmt.Sprintf("database: [{eid: %s}]", movedHost), assisted)
}

// controlOfType keeps the messages of one type (RFC 9301 §5.1).
func controlOfType(all []arrival, digit string) []arrival {
	return slices.DeleteFunc(all, func(got arrival) bool { return !startsWith(got, digit) })
}

func (x *tunnelRouter) requestsSent() int {
	return len(controlOfType(x.sentTo(providerIP, controlPort), "[18]"))
}

func (x *tunnelRouter) follows(eid, rloc string) {
	x.t.Helper()
	eventually(x.t, eid+" to be at "+rloc, func() bool {
		entry := x.cached(eid)
		return len(entry.Locators) == 1 && entry.Locators[0].RLOC == rloc
	})
}

func TestSubscribedRouterFollowsAMove(t *testing.T) {
	l := newPublishingLab(t)
	a, _ := l.subscribedPair(assisted)
	requests, relayed := a.requestsSent(), a.metric(xtrPackets("relay"))
	if requests != 1 {
		t.Errorf("%d Map-Requests for a mapping from the relay, want only the subscription", requests)
	}
	c := l.newHome().up()
	a.follows(movedHost, spareRLOCB)
	wantAllPings(t, a.host, hostB, "-I", hostA, "-i", "0.05")
	if got := len(a.sentTo(spareRLOCB, dataPort)); got != 5 || a.requestsSent() != requests || a.metric(xtrPackets("relay")) != relayed {
		t.Errorf("%d packets went to the new router, and %d Map-Requests were sent; want 5, none and nothing relayed", got, a.requestsSent()-requests)
	}
	// The confirmation and the move took one round trip each.
	if acks := controlOfType(a.sentTo(providerIP, controlPort), "5"); len(acks) != 2 {
		t.Errorf("%d Map-Notify-Acks, want 2", len(acks))
	}

	c.stop()
	eventually(t, "the withdrawal", func() bool { return a.metric(xtrLearned("subscription")) == 3 })
	if a.requestsSent() != requests {
		t.Error("the withdrawal took a Map-Request")
	}
	toB := len(a.sentTo(rlocB, dataPort))
	pingUntilAnswered(t, a.host, hostB, "-I", hostA)
	if len(a.sentTo(rlocB, dataPort)) == toB {
		t.Error("no packet went back to the first router")
	}
	a.stop()
	l.server.waitMetric("lispms_subscriptions", 0)
}

func TestLostPublicationIsRepeatedAndReplayIgnored(t *testing.T) {
	l := newPublishingLab(t)
	a, _ := l.subscribedPair()
	requests := a.requestsSent()
	notifies := func() []arrival { return controlOfType(a.receivedAt(rlocA, controlPort), "4") }
	before := len(notifies())
	a.host.Block("ip saddr " + providerIP + " udp dport 4342")
	c := l.newHome().up()
	eventually(t, "the publication", func() bool { return len(notifies()) > before })
	if a.cached(movedHost).EID != "" {
		t.Fatal("the publication was not lost")
	}
	a.host.Unblock()
	a.follows(movedHost, spareRLOCB)
	first := notifies()[before].Payload
	if again := notifies()[before+1].Payload; !slices.Equal(again, first) {
		t.Errorf("repeated %x, want %x", again, first)
	}

	c.change(fmt.Sprintf("database: [{eid: %s, locators: [{rloc: %s}]}]", movedHost, rlocB))
	a.follows(movedHost, rlocB)
	l.server.on.listen(t, at(providerIP, 9)).send(at(rlocA, controlPort), first)
	a.waitMetric(xtrDrops("replayed"), 1)
	if a.follows(movedHost, rlocB); a.requestsSent() != requests {
		t.Errorf("%d Map-Requests, want none", a.requestsSent()-requests)
	}
}

func TestLigWatches(t *testing.T) {
	l := newPublishingLab(t)
	b := l.router(siteB).up()
	watch := func(on machine, secret string, flags ...string) *process {
		dir := t.TempDir()
		must(t, os.WriteFile(filepath.Join(dir, "key"), []byte(secret+"\n"), 0o600))
		return on.spawn(t, dir, append([]string{"lig", hostB, "-r", providerIP, "--watch", "--secret-file", "key", "--key-id", "2"}, flags...)...)
	}
	prints := func(p *process, text string) {
		t.Helper()
		eventually(t, "lig to print "+text, func() bool { return strings.Contains(p.output(), text) })
	}
	words, lines := watch(b.on, watchKey), watch(b.on, watchKey, "--json")
	prints(words, "Subscribed to "+movedHost)
	prints(lines, rlocB)
	c := l.newHome().up()
	prints(words, spareRLOCB)
	prints(lines, spareRLOCB)
	c.stop()
	prints(words, movedHost+", withdrawn")
	for _, p := range []*process{words, lines} {
		if p.signal(syscall.SIGINT); p.exitCode() != 0 {
			t.Errorf("lig failed: %s", p.output())
		}
	}
	l.server.waitMetric("lispms_subscriptions", 0)
	var change struct {
		Event   string
		Records []struct{ EID string }
	}
	must(t, json.Unmarshal([]byte(strings.Split(lines.output(), "\n")[1]), &change))
	if change.Event != "changed" || change.Records[0].EID != movedHost {
		t.Errorf("the second line is %+v", change)
	}

	stranger := inside(l.core.Host("stranger", onLink("192.0.2.200")...))
	for text, p := range map[string]*process{
		"signs with another key":       watch(b.on, "another", "--timeout", "2s"),
		"the subscription was refused": watch(stranger, watchKey),
	} {
		if p.exitCode() != 1 || !strings.Contains(p.output(), text) {
			t.Errorf("got status %d and %q, want 1 and %q", p.exitCode(), p.output(), text)
		}
	}
}

func TestPeerPushesAProvidersCache(t *testing.T) {
	const otherIP = "192.0.2.100"
	l := newPublishingLab(t)
	b := l.router(siteB).up()
	other := inside(l.core.Host("other", onLink(otherIP)...)).serve(t, "",
		fmt.Sprintf("peers: [{name: first, prefixes: [{eid: %s}], resolvers: [%s], %s}]\n", prefixB, providerIP, subscribeBlock))
	other.waitMetric(`lispms_peer_subscribed_prefixes{peer="first"}`, 1)
	answers := func(rloc string) func() bool {
		return func() bool { return strings.Contains(b.on.run(t, "lig", hostB, "-r", otherIP).output(), rloc+" ") }
	}
	eventually(t, "the mapping", answers(rlocB))
	l.newHome().up()
	eventually(t, "the move", answers(spareRLOCB))
	if lookups, counted := other.metrics()[`lispms_peer_lookups_total{peer="first"}`]; !counted || lookups != 0 {
		t.Errorf("%d lookups (counted: %v), want none", lookups, counted)
	}
}
