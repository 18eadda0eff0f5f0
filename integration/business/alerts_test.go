package business_test

import (
	"net"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/browser"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/hooktest"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

const hookAt9 = `webhooks: [{url: "http://@9:8099/private-path?private-query", secret: example, events: [site.up, site.down]}]` + "\n"

func TestAWebhookHearsASiteGoDownAfterItWasUnreachable(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafB()+hookAt9+"metrics: {per_site: true}\n")
	stream, _ := r.Root().Events()
	etr := r.Router(3)
	host := rawlisp.Mapping("203.0.113.7/32", etr.IP)
	etr.Register(rig.Registration(host))
	r.WaitFor("a host has arrived")
	r.WaitFor("a webhook has failed")
	r.WaitMetric(`lispms_site_up{customer="",site="leaf-b"}`, 1)
	shown := op.Run(0, "status", "FAILING", "connection refused").Output()
	etr.Offer(rig.Registration(host.WithTTL(0)))
	r.WaitFor("site leaf-b is down: its last registration was withdrawn")
	check.Eventually(t, "the event in the stream", func() bool { return strings.Contains(stream.String(), "site.down") })
	_, metrics, _ := r.Get("/metrics")
	if all := shown + metrics + r.Output(); strings.Contains(all, "private-") {
		t.Errorf("a part of the URL is shown:\n%s", all)
	}

	r.CrashAndRestart()
	receiver := hooktest.Listen(t, check.Must(net.Listen("tcp", r.IP(9)+":8099")))
	check.Eventually(t, "both events", func() bool { return receiver.Heard() == "site.up leaf-b, site.down leaf-b" })
	if got := op.Run(0, "alerts --site leaf-b").Output(); strings.Count(got, "site.") != 2 {
		t.Errorf("want two alerts:\n%s", got)
	}
}

func TestACustomerSeesOnlyItsOwnAlerts(t *testing.T) {
	r := rig.New(t, "customers: [{name: acme}]\n"+rig.LeafB("customer: acme", "max_prefixes: 1")+
		"  - {name: other, keys: [{secret: secret-of-b}], prefixes: [{eid: 198.51.100.0/24}]}\n"+hookAt9)
	created := r.Root().Want(201, "POST", "/tokens", `{"name": "portal", "role": "operator", "customer": "acme"}`)
	token := check.FirstGroups(`"secret": ?"(.*?)"`, created.Body)[0]
	stream, _ := r.Bearer(token).Events()
	r.Router(4).Announce("198.51.100.0/24")
	r.WaitFor("site other is up")
	r.Router(3).Announce("203.0.113.0/24")
	check.Eventually(t, "its own events", func() bool {
		return strings.Contains(stream.String(), "quota.high") && strings.Contains(stream.String(), "203.0.113.0/24")
	})
	seen := stream.String() + r.Bearer(token).Want(200, "GET", "/alerts", "", "site.up").Body
	if strings.Contains(seen, "other") || strings.Contains(seen, "198.51.100") {
		t.Errorf("it has seen another's site:\n%s", seen)
	}
	r.Bearer(token).Want(404, "GET", "/alerts?site=other", "")

	r.WaitFor("a webhook has failed")
	b := browser.New(t, 401)
	b.Open("http://" + r.Admin)
	b.SignIn(r.RootToken())
	b.Visit("/alerts")
	b.Sees("main", "uses 1 of 1")
	b.Sees("main", "connection refused")
	b.Photograph("alerts")
}
