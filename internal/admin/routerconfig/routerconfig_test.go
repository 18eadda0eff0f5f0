package routerconfig

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/object"
)

func parseAll[T any](parse func(string) T, text string) (all []T) {
	for field := range strings.FieldsSeq(text) {
		all = append(all, parse(field))
	}
	return all
}

func TestEveryFormNamesTheServersThatItsRouterCanReach(t *testing.T) {
	site := object.Site{Name: "a", Prefixes: []object.Prefix{{EID: "203.0.113.0/24"}}}
	configs := For(site, Options{
		RLOCs:   parseAll(netip.MustParseAddr, "192.0.2.3 192.0.2.13"),
		Servers: parseAll(netip.MustParseAddrPort, "127.0.0.1:4342 192.0.2.101:4342 [2001:db8::1]:4342 192.0.2.102:4342"),
	})
	if len(configs) != 6 {
		t.Fatalf("got %d configurations", len(configs))
	}
	for _, c := range configs {
		stock := c.Router != "xtr"
		for text, want := range map[string]bool{
			"192.0.2.101": true, "192.0.2.102": true, "127.0.0.1": false, "2001:db8::1": false,
			"merge: true": !stock, "no Internet traffic": stock, "192.0.2.13": stock || c.RLOC == "192.0.2.13",
		} {
			if strings.Contains(c.Text, text) != want {
				t.Errorf("%q should be there: %t\n%s", text, want, c.Text)
			}
		}
	}
}

func TestSourceRulesAreLeftOutWhereTheRouterWouldRefuseThem(t *testing.T) {
	for eids, want := range map[string]bool{
		"10.0.0.0/8 [7]172.16.0.0/12": true, "10.0.0.0/8 [7]10.1.0.0/16": false, "192.0.2.0/24": false, "::/0": false,
	} {
		prefixes := parseAll(func(eid string) object.Prefix { return object.Prefix{EID: eid} }, eids)
		text := For(object.Site{Name: "a", Prefixes: prefixes}, Options{RLOCs: parseAll(netip.MustParseAddr, "192.0.2.3")})[0].Text
		if strings.Contains(text, "source_rules") != want || strings.Contains(text, "nothing is routed") == want {
			t.Errorf("%s:\n%s", eids, text)
		}
	}
}

func TestServerNamesItselfAsTheRouterReachesIt(t *testing.T) {
	for _, c := range []struct{ control, relay, host, rloc, want string }{
		{"0.0.0.0:4342", "0.0.0.0:4341", "192.0.2.1", "192.0.2.3", "[192.0.2.1:4342] [] 1"},
		{"0.0.0.0:4342", "0.0.0.0:4341", "192.0.2.1", "", "[192.0.2.1:4342] [] 1"},
		{"0.0.0.0:4342", "0.0.0.0:4341", "192.0.2.1", "127.0.0.2", "[127.0.0.1:4342] [] 0"},
		{"0.0.0.0:4342", "0.0.0.0:4341", "", "", "[] [] 0"},
		{"0.0.0.0:4342 [::]:4342", "[::]:4341", "192.0.2.1 2001:db8::1", "2001:db8::3", "[[2001:db8::1]:4342] [] 1"},
		{"127.0.0.1:4342", "127.0.0.1:4341", "192.0.2.1", "192.0.2.3", "[] [] 0"},
		{"127.0.0.1:4342 192.0.2.1:5342", "192.0.2.9:4341", "", "", "[192.0.2.1:5342] [192.0.2.9:4341] 0"},
	} {
		listeners := Listeners{
			Control: parseAll(netip.MustParseAddrPort, c.control),
			Relay:   parseAll(netip.MustParseAddrPort, c.relay),
			Reached: netip.MustParseAddr("127.0.0.1"),
			Host:    parseAll(netip.MustParseAddr, c.host),
		}
		options, warnings := listeners.Complete(Options{RLOCs: parseAll(netip.MustParseAddr, c.rloc)})
		if got := fmt.Sprint(options.Servers, options.Relays, len(warnings)); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}
