package admin_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/lispms/lispms/internal/testkit/browser"
	"github.com/lispms/lispms/internal/testkit/rig"
)

var longName = strings.Repeat("w", 64)

// withLongText has leaf-b, and a customer, a site and a subscriber whose every text is as long as it may be.
func withLongText() string {
	var addresses []string
	for i := range 12 {
		addresses = append(addresses, fmt.Sprintf(`{eid: "2001:db8:aaaa:bbbb:cccc:dddd:eeee:ff%02x/128"}`, i))
	}
	prefixes := strings.Join(addresses, ", ")
	rlocs := strings.NewReplacer("{eid: ", "", "}", "").Replace(prefixes)
	long := "name: " + longName + ", customer: " + longName + ", description: " + strings.Repeat("東W", 256)
	return "customers: [{name: acme}, {name: " + longName + "}]\n" +
		rig.LeafB("customer: acme", "max_prefixes: 2") +
		"  - {" + long + ", keys: [{secret: another-secret}], prefixes: [" + prefixes + "]}\n" +
		rig.LeafA("customer: acme", "packets_per_second: 500") +
		"  - {" + long + ", rlocs: [" + rlocs + "], sites: [" + longName + "]}\n"
}

func TestCommandsFindTroubleAndShowLimits(t *testing.T) {
	r, op := rig.NewOperator(t, withLongText())
	etr := r.Router(3)
	etr.Announce("203.0.113.7/32")
	if count := op.Run(0, "site list --state not_up --count").Stdout.String(); count != "1\n" {
		t.Errorf("the count is %q", count)
	}
	op.Run(0, "site list --sort use --reverse --rloc "+etr.IP, "leaf-b acme up 1/2")
	op.Run(0, "customer list --sort not_up --reverse --limit 1", longName)
	op.Run(0, "site hosts leaf-b", "203.0.113.7/32", etr.IP, "answering")
	op.Run(0, "site show leaf-b", "1 of at most 2 (50%)")
	op.Run(0, "subscriber show leaf-a", "0 of at most 500")
	op.Run(0, "status", "mappings 1 of at most 20000000")
}

func TestConsoleFindsTroubleAndKeepsItsColumns(t *testing.T) {
	r, op := rig.NewOperator(t, withLongText())
	etr := r.Router(3)
	etr.Announce("203.0.113.7/32", "2001:db8:b::7/128")
	b := browser.New(t, http.StatusUnauthorized)
	b.Open("http://" + r.Admin)
	b.SignIn(r.RootToken())
	b.Sees(".facts", "2 of 20,000,000")
	b.Press("1 not up")
	b.Sees(".count", "1 site")
	b.Lacks("leaf-b")
	b.Visit("/sites")
	b.Sees(".count", "2 sites")
	b.Text(`document.querySelector('th a').click()`)
	b.Until(`location.hash.includes('sort=-name') && document.querySelector('td strong')?.innerText.startsWith('w')`)

	fits := func(name, fragment, want string) {
		t.Helper()
		b.Visit(fragment)
		b.Sees("main", want)
		b.Photograph(name)
		const tooWide = `[document.documentElement, ...document.querySelectorAll('.scroll')].filter(e => e.scrollWidth > e.clientWidth).length`
		if b.Text(tooWide) != "0" {
			t.Errorf("%s scrolls sideways", name)
		}
	}
	for _, width := range []int64{390, 1360} {
		browser.InTab(b, chromedp.EmulateViewport(width, 860))
		fits(fmt.Sprint("long-sites-", width), "/sites", "2 of 2")
		fits(fmt.Sprint("long-site-", width), "/sites/"+longName, "Nothing is registered")
		fits(fmt.Sprint("long-subscribers-", width), "/subscribers", "and 9 more")
		fits(fmt.Sprint("long-subscriber-", width), "/subscribers/"+longName, "Per destination")
	}

	b.Visit("/")
	b.Press("Sign out")
	b.SignIn(strings.TrimSpace(op.Run(0, "token add portal --customer acme --role operator").Stdout.String()))
	b.Sees(".who", "portal")
	fits("own-site", "/sites/leaf-b", "203.0.113.7/32")
	fits("own-mapping", "/mappings/203.0.113.7%2F32", etr.IP)
	fits("own-subscriber", "/subscribers/leaf-a", "0 of 500")
	b.Lacks("Explain a packet")
	fits("own-sites", "/sites", "1 site")
	b.Lacks("Add a site")
}
