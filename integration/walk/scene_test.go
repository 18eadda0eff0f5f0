package walk_test

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

// A party is a customer whose names and addresses can be recognised in any text.
type party struct {
	customer string
	// net and nested are the first three bytes of its EIDs. nested lies within acme's space.
	net, nested string
	// routers is the tens of the last byte of its routers' addresses.
	routers int
}

var (
	acme   = party{"acme", "10.1.0.", "10.1.1.", 10}
	globex = party{"globex", "203.0.113.", "10.1.77.", 20}
	// initech does not exist. An answer about globex must look like one about it.
	initech = party{"initech", "198.51.100.", "10.1.88.", 22}
)

// scene is a server on which acme and globex have been busy.
type scene struct {
	*rig.Rig
	// bulk is the ID of an audit entry that names objects of both.
	bulk uint64
}

const sceneConfig = `
nat: {enabled: true}
peers: [{name: east, prefixes: [{eid: 198.18.0.0/15}], resolvers: ["@9"]}]
`

// marks returns the texts that give a party away.
func (s *scene) marks(p party) []string {
	return []string{p.customer, p.net, p.nested, s.IP(p.routers)}
}

func (s *scene) wantNothingOfGlobex(what, text string) {
	s.T.Helper()
	for _, mark := range s.marks(globex) {
		if strings.Contains(text, mark) {
			s.T.Errorf("%s shows %q: %s", what, mark, around(text, mark))
		}
	}
}

func (s *scene) fill(p party, text string) string {
	return strings.NewReplacer(
		"{customer}", p.customer,
		"{site}", p.customer+"-site",
		"{subscriber}", p.customer+"-subscriber",
		"{prefix}", p.net+"0/24",
		"{host}", p.net+"1",
		"{static}", p.net+"128/25",
		"{nested}", p.nested+"0/24",
		"{rloc}", s.IP(10*p.routers+1),
		"{bulk}", strconv.FormatUint(s.bulk, 10),
	).Replace(text)
}

// newScene makes the objects. They are as entangled as a provider can make them: globex has a prefix
// within acme's, and each has a subscriber that lists a site of the other.
func newScene(t *testing.T) *scene {
	s := &scene{Rig: rig.New(t, sceneConfig)}
	const sites = `
		{"name": "{site}", "customer": "{customer}", "keys": [{"secret": "secret-of-{customer}"}],
			"prefixes": [{"eid": "{prefix}", "more_specifics": true}]},
		{"name": "{customer}-lent", "customer": "{customer}", "keys": [{"secret": "secret-of-{customer}-lent"}],
			"prefixes": [{"eid": "%s", "more_specifics": true}]}`
	const subscribers = `
		{"name": "{subscriber}", "customer": "{customer}", "sites": ["{site}"],
			"pubsub": {"keys": [{"secret": "secret-of-{subscriber}"}]}},
		{"name": "{customer}-borrower", "customer": "{customer}", "sites": ["%s-lent"]}`
	const mapping = `{"eid": "{static}", "locators": [{"rloc": "{rloc}"}]}`
	both := func(text, ofAcme, ofGlobex string) string {
		return s.fill(acme, strings.ReplaceAll(text, "%s", ofAcme)) + "," + s.fill(globex, strings.ReplaceAll(text, "%s", ofGlobex))
	}
	// So many sites make the audit entry one of a bulk change.
	var idle strings.Builder
	for i := range 100 {
		fmt.Fprintf(&idle, `, {"name": "globex-%d", "customer": "globex", "disabled": true}`, i)
	}
	s.Root().Want(200, "POST", "/import", fmt.Sprintf(`{"customers": [%s], "sites": [%s], "subscribers": [%s], "mappings": [%s]}`,
		both(`{"name": "{customer}"}`, "", ""), both(sites, "10.1.0.0/16", "{nested}")+idle.String(),
		both(subscribers, "globex", "acme"), both(mapping, "", "")))
	for _, entry := range apitest.List[apitypes.AuditEntry](s.Root(), "/audit?") {
		if entry.Action == "bulk" && entry.Kind == "site" {
			s.bulk = entry.ID
		}
	}
	return s
}

// newToken returns the token's secret.
func (s *scene) newToken(token apitypes.Token) string {
	created := s.Root().Want(201, "POST", "/tokens", string(check.Must(json.Marshal(token))))
	check.NoError(s.T, json.Unmarshal([]byte(created.Body), &token))
	return token.Secret
}

func (s *scene) customerToken(p party, role string) string {
	return s.newToken(apitypes.Token{Name: p.customer + "-" + role, Role: role, Customer: p.customer})
}

// expiringToken returns one that has a few seconds to live.
func (s *scene) expiringToken() string {
	return s.newToken(apitypes.Token{Name: "expiring", Role: "admin", Expires: time.Now().Add(3 * time.Second)})
}

// run gives a party registrations, a conflict, usage, a subscription and refusals.
// One of the refusals is of its router's attempt to register a prefix of the victim.
func (s *scene) run(p, victim party, lent string) {
	first := s.Router(10*p.routers + 1)
	second := s.Router(10*p.routers + 2)
	third := s.Router(10*p.routers + 3)
	register := func(x *rig.Router, eid, secret string) rawlisp.Message {
		return rig.Registration(rawlisp.Mapping(eid, x.IP)).Signed(rawlisp.SHA256Key(secret))
	}
	secret := "secret-of-" + p.customer
	first.Register(register(first, p.net+"0/24", secret))
	third.Register(register(third, lent, secret+"-lent"))
	first.Register(register(first, p.net+"1/32", secret))
	second.Offer(register(second, p.net+"1/32", secret))

	first.Tunnel(rawlisp.StockHeader, rawlisp.FlowPacket(p.net+"2", 9, p.net+"1"))
	second.Data.Receive()
	first.SubscribeTo(p.net+"0/24", 1, first.IP)
	s.await("/subscriptions", p.customer)
	third.Control.Send(third.Resolver, register(third, p.net+"3/32", "wrong").Bytes())
	s.await("/refusals", third.IP)
	second.Control.Send(second.Resolver, register(second, victim.net+"3/32", "wrong").Bytes())
	s.await("/refusals", second.IP)
}

func (s *scene) runBoth() {
	s.run(acme, globex, acme.nested+"0/24")
	s.run(globex, acme, globex.nested+"0/24")
}

func (s *scene) await(path, text string) {
	s.T.Helper()
	check.Eventually(s.T, text+" in "+path, func() bool { return strings.Contains(s.Root().Call("GET", path, "").Body, text) })
}
