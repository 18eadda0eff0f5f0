package walk_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/check"
)

func TestEveryRouteWithEveryKindOfToken(t *testing.T) {
	s := newScene(t)
	root := s.Root()
	viewer := s.customerToken(acme, "read-only")
	operator := s.customerToken(acme, "operator")
	holders := []holder{
		{name: "an administrator", token: s.RootToken(), rights: allRights},
		{name: "an operator", token: root.NewToken("operator", "operator"), rights: allRights[:4]},
		{name: "a reader", token: root.NewToken("reader", "read-only"), rights: allRights[:2]},
		{name: "acme's operator", token: operator, rights: []string{"read-own", "write-own"}, ofAcme: true},
		{name: "acme's reader", token: viewer, rights: []string{"read-own"}, ofAcme: true},
		{name: "a revoked token", token: root.NewToken("revoked", "admin")},
		{name: "no token"},
	}
	root.Want(204, "DELETE", "/tokens/revoked", "")
	expiring := s.expiringToken()
	holders = append(holders, holder{name: "an expired token", token: expiring})

	events, _ := s.Bearer(viewer).Events()
	s.runBoth()
	ofGlobex := s.Bearer(s.customerToken(globex, "operator"))
	ofGlobex.Want(200, "POST", "/session", "")
	ofGlobex.Want(200, "PUT", "/sites/globex-site", s.fill(globex, siteBody))

	root.Want(200, "PUT", "/customers/acme", `{"description": "the last event"}`)
	check.Eventually(t, "the last event", func() bool { return strings.Contains(events.String(), "the last event") })
	s.wantNothingOfGlobex("the stream", events.String())
	check.Eventually(t, "the token's expiry", func() bool {
		return s.Bearer(expiring).Call("GET", "/session", "").Status == http.StatusUnauthorized
	})

	w := walker{scene: s}
	for _, r := range s.routes() {
		w.walk(r, holders...)
	}
	for _, fault := range w.faults {
		t.Error(fault)
	}
}

// A token that sees everything stands in for routes that forget the customer.
func TestTheWalkFindsFaults(t *testing.T) {
	s := newScene(t)
	s.runBoth()
	seesAll := holder{name: "acme", token: s.newToken(apitypes.Token{Name: "all", Role: "operator"}), ofAcme: true}
	seesAll.rights = []string{"read-own"}
	w := walker{scene: s}
	leaky := []string{
		"list-customers", "list-sites", "get-site", "list-subscribers", "list-registrations", "get-history", "lookup",
		"list-refusals", "list-conflicts", "list-subscriptions", "list-usage", "list-audit", "stream-events",
	}
	want := []string{"new: add a line", "get-status: it declares no right", "list-peers: it needs read,", "get-backup: the right"}
	for _, r := range s.routes() {
		if slices.Contains(leaky, r.ID) {
			w.compare(r, samples[r.ID], seesAll, "")
		}
	}
	for _, id := range leaky {
		want = append(want, id+": /")
	}
	w.walk(route{ID: "new", Right: "read", method: "GET"})
	w.walk(route{ID: "get-status", method: "GET"})
	w.walk(route{ID: "list-peers", Right: "read", method: "GET"}, seesAll)
	w.walk(route{ID: "get-backup", Right: "read", method: "GET"})
	for _, beginning := range want {
		if !slices.ContainsFunc(w.faults, func(fault string) bool { return strings.HasPrefix(fault, beginning) }) {
			t.Errorf("no fault begins with %q", beginning)
		}
	}
}
