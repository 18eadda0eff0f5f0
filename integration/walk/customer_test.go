package walk_test

import (
	"encoding/json"
	"maps"
	"syscall"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
)

func TestWhatACustomersOperatorMayChange(t *testing.T) {
	s := newScene(t)
	operator := s.Bearer(s.customerToken(acme, "operator"))
	change := func(status int, path, fields string, words ...string) {
		t.Helper()
		document := apitest.Read[map[string]json.RawMessage](operator, path)
		var changed map[string]json.RawMessage
		check.NoError(t, json.Unmarshal([]byte("{"+fields+"}"), &changed))
		maps.Copy(document, changed)
		delete(document, "status")
		answer := operator.Want(status, "PUT", path, string(check.Must(json.Marshal(document))), words...)
		s.wantNothingOfGlobex(path, answer.Body)
	}
	const site, subscriber, borrower = "/sites/acme-site", "/subscribers/acme-subscriber", "/subscribers/acme-borrower"
	change(200, site, `"description": "ours", "keys": [{"secret": "a-new-secret-that-is-long"}]`)
	change(200, subscriber, `"pubsub": {"keys": [{"secret": "another-long-new-secret"}]}`)
	change(200, borrower, `"description": "ours"`)
	change(200, "/sites/acme-lent", `"keys": [{"secret": "secret-of-globex-lent"}]`)
	s.Root().Want(200, "GET", borrower, "", `"sites":["globex-lent"]`)
	change(403, borrower, `"sites": ["globex-lent"]`)
	change(403, site, `"prefixes": [{"eid": "203.0.113.0/24"}]`, "prefixes")
	change(403, site, `"customer": "globex"`)
	change(403, site, `"customer": ""`)
	change(403, site, `"max_prefixes": 9`)
	change(403, subscriber, `"rlocs": ["192.0.2.1"]`)
	change(403, subscriber, `"pubsub": {"max_subscriptions": 5000}`)
	change(422, site, `"keys": [{"secret_file": "lispms.yaml"}]`)
	operator.Want(404, "PUT", "/sites/acme-new", s.fill(acme, siteBody))
	operator.Want(403, "PUT", site+"?nat=true", s.fill(acme, siteBody))

	// An instance that the borrowed site does not have makes a warning about that site.
	s.Root().Want(200, "PUT", borrower, `{"customer": "acme", "sites": ["globex-lent", "globex-1"], "instances": [7]}`)
	change(200, borrower, `"description": "again"`)
	s.wantNothingOfGlobex("the audit log", operator.Want(200, "GET", "/audit", "").Body)

	s.Root().Want(200, "PUT", "/customers/acme", `{"disabled": true}`)
	change(403, site, `"description": "suspended"`, "suspended")
}

func TestCommandsWithACustomersToken(t *testing.T) {
	s := newScene(t)
	s.runBoth()
	op := program.Operator{T: t, On: program.ThisHost, Dir: s.Dir}
	op.Run(2, "token add x --expires soon", "90d")
	s.Root().Want(422, "POST", "/tokens", `{"name": "x", "role": "admin", "customer": "acme"}`, "body.role")
	s.Root().Want(422, "POST", "/tokens", `{"name": "x", "role": "operator", "customer": "initech"}`, "body.customer")
	s.Root().Want(422, "POST", "/tokens", `{"name": "x", "role": "admin", "expires": "2020-01-01T00:00:00Z"}`, "body.expires")
	op.Save("token", op.Run(0, "token add noc --customer acme --role operator --expires 90d").Stdout.String())
	for _, line := range [][2]string{
		{"status", "2 of 2 up"},
		{"site list", "acme-site"},
		{"site show acme-lent", "up"},
		{"site set acme-site --description ours", "acme-site"},
		{"site key add acme-site", "key-2"},
		{"site config acme-site", "10.1.0.0/24"},
		{"subscriber list", "acme-borrower"},
		{"subscriber show acme-subscriber", "acme-site"},
		{"subscription list", "acme-subscriber"},
		{"mapping list", "10.1.0.0/24"},
		{"usage", "acme-subscriber"},
		{"audit", "noc"},
	} {
		s.wantNothingOfGlobex(line[0], op.Run(0, line[0]+" --token-file token", line[1]).Output())
	}

	before := program.PrintedJSON[[]apitypes.Token](op, "token list --customer acme")[0]
	if before.LastUsed.IsZero() || time.Until(before.Expires) < 89*24*time.Hour {
		t.Errorf("got %+v", before)
	}
	s.Signal(syscall.SIGTERM)
	s.ExitCode()
	s.Start(t)
	after := program.PrintedJSON[[]apitypes.Token](op, "token list --customer acme")[0]
	if !after.LastUsed.Equal(before.LastUsed) {
		t.Errorf("after a restart %+v, before it %+v", after, before)
	}
}
