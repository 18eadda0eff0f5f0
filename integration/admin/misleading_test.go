package admin_test

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/admin/apitypes"
	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/browser"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

func wantNotPrinted(t *testing.T, p *program.Process, text string) {
	t.Helper()
	if strings.Contains(p.Output(), text) {
		t.Errorf("%q is in:\n%s", text, p.Output())
	}
}

func stopCleanly(r *rig.Rig) {
	r.Signal(syscall.SIGTERM)
	r.Ends(true)
}

func TestASiteInAnotherInstanceIsNamed(t *testing.T) {
	r, op := rig.NewOperator(t, rig.SiteWith("{eid: 10.0.0.0/8, instance: 7}")+rig.LeafA())
	const named = "site leaf-b has 10.0.0.0/8 in instance 7"
	op.Run(0, "mapping lookup 10.1.2.3", named)
	op.Run(0, "mapping lookup 10.1.2.3 --instance 9", "in instance 9, but "+named)
	op.Run(0, "mapping lookup 10.1.2.3 --instance 7", "has not registered it")
	op.Run(0, "mapping lookup 10.0.0.0/7", named)
	op.Run(0, "mapping lookup 8.0.0.0/6 --instance 7", "No mapping or site covers all of", "for a part of it")
	op.Run(0, "mapping lookup 11.1.2.3", "belongs to no site")
	op.Run(8, "explain --to 10.1.2.3 --from "+r.IP(2), named)
	op.Run(0, "site list 10.1.2.3", "leaf-b")
	op.Run(0, "site list [9]10.1.2.3", "No site matches")
}

func TestADisabledSiteIsNotBlamedForNotRegistering(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafB("disabled: true")+rig.LeafA())
	op.Run(0, "mapping lookup 203.0.113.7", "its site leaf-b is disabled")
	op.Run(8, "explain --to 203.0.113.7 --from "+r.IP(2), "leaf-b, which is disabled")
}

func TestExplainNamesTheChecksThatItDidNotReach(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	r.Leaves()
	for query, want := range map[string]string{
		"from=@9&to=203.0.113.7":            "packet limits mapping locator header",
		"from=@2&to=203.0.113.7&instance=5": "limits mapping locator header",
		"from=@2&to=10.0.0.1":               "locator header",
		"from=@2&to=203.0.113.7":            "",
	} {
		e := apitest.Read[apitypes.Explanation](r.Root(), "/explain?"+r.Expand(query))
		if !slices.Equal(e.NotReached, strings.Fields(want)) {
			t.Errorf("%s: not reached %v, want %s", query, e.NotReached, want)
		}
	}
}

func TestLastHeardOutlastsARestart(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafA())
	r.Root().Want(201, "PUT", "/sites/leaf-b", rig.SiteBJSON)
	status := func() apitypes.SiteStatus { return *apitest.Read[apitypes.Site](r.Root(), "/sites/leaf-b").Status }
	etr := r.Router(3)
	etr.Announce("203.0.113.0/24")
	r.CrashAndRestart() // before any time is stored
	crashed := status()
	if !crashed.Unconfirmed || crashed.LastHeard == nil || crashed.LastSource != etr.IP {
		t.Fatalf("after a crash: %+v", crashed)
	}
	started := apitest.Read[apitypes.Status](r.Root(), "/status").Started
	if !crashed.Prefixes[0].LastRegister.Before(started) {
		t.Errorf("last register %s, which is not before the start at %s", crashed.Prefixes[0].LastRegister, started)
	}
	op.Run(0, "status", "1 of 1 up, 1 unconfirmed")
	op.Run(0, "site list --state unconfirmed", "leaf-b unconfirmed")
	op.Run(0, "mapping lookup 203.0.113.7", "leaf-b (unconfirmed)")
	op.Run(0, "explain --to 203.0.113.7 --from "+r.IP(2), "unconfirmed")

	etr.Announce("203.0.113.0/24")
	r.WaitMetric("lispms_sites_unconfirmed", 0)
	wantNotPrinted(t, op.Run(0, "site show leaf-b"), "unconfirmed")

	etr.Offer(rig.Registration(rawlisp.Mapping("203.0.113.0/24", etr.IP).WithTTL(0)))
	before := status()
	stopCleanly(r)
	r.Start(t)
	after := status()
	if after.State != "down" || after.LastHeard == nil || !after.LastHeard.Equal(*before.LastHeard) {
		t.Errorf("after a clean stop: %+v, want down and last heard at %s", after, before.LastHeard)
	}

	op.Run(0, "site delete leaf-b")
	r.Root().Want(201, "PUT", "/sites/leaf-b", rig.SiteBJSON)
	r.CrashAndRestart()
	op.Run(0, "site list", "nothing received", "never")
}

func TestAStaticMappingOverridesASite(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafB()+rig.LeafA())
	r.Leaves()
	op.Run(0, "mapping add 203.0.0.0/16 --locator "+r.IP(9))
	op.Run(0, "site list --state overridden", "No site matches")

	op.Run(0, "mapping add 203.0.113.128/25 --locator "+r.IP(9), "leaf-b has registered for 203.0.113.128/25 is overridden")
	op.Run(0, "site show leaf-b", "partly overridden", "static mapping for 203.0.113.128/25")
	op.Run(0, "mapping lookup 203.0.113.200", "site leaf-b is overridden")

	op.Run(0, "mapping add 203.0.113.0/24 --locator "+r.IP(9))
	wantNotPrinted(t, op.Run(0, "site list --state overridden", "up, overridden"), "partly")
	op.Run(0, "mapping list --site leaf-b", "leaf-b is overridden")
	op.Run(0, "mapping show 203.0.113.0/24", "overridden")
	op.Run(0, "explain --to 203.0.113.7 --from "+r.IP(2), "leaf-b is overridden")

	op.Run(0, "mapping delete 203.0.113.0/24")
	op.Run(0, "mapping delete 203.0.113.128/25")
	wantNotPrinted(t, op.Run(0, "site show leaf-b"), "overridden")
}

func TestCheckFindsClashesWithStoredObjects(t *testing.T) {
	r, op := rig.NewOperator(t, "")
	op.Run(0, "site add other --prefix 203.0.113.0/24")
	op.Run(0, "subscriber add leaf-a --rloc 192.0.2.2")
	op.Run(0, "mapping add 10.0.0.0/8 --action drop")
	op.Save("clash.yaml", r.Expand(rig.LeafB()+rig.LeafA())+"mappings: [{eid: 10.0.0.0/8, action: drop}]\n")
	op.Save("fine.yaml", rig.SiteWith(rig.TenSlashEight))
	findsAll := func() {
		t.Helper()
		op.Run(3, "check clash.yaml", "clash.yaml:2: sites[0]: clashes", "other", "subscribers[0]", "mappings[0]")
		wantNotPrinted(t, op.Run(0, "check fine.yaml", "is valid"), "Not compared")
	}
	findsAll()

	check.NoError(t, os.Rename(r.TokenPath(), r.TokenPath()+".away"))
	op.Run(0, "check clash.yaml", "Not compared with stored objects", "it is in use")

	stopCleanly(r)
	database := filepath.Join(r.Dir, "lispms-data", "lispms.db")
	before, err := os.ReadFile(database)
	check.NoError(t, err)
	findsAll()
	after, err := os.ReadFile(database)
	check.NoError(t, err)
	if !bytes.Equal(before, after) {
		t.Error("check changed the database")
	}
	op.Save("new.yaml", "data_dir: elsewhere\n")
	op.Run(0, "check new.yaml", "there is no database in elsewhere")
}

func TestStatusShowsAFailedReloadAndARefusedUpgrade(t *testing.T) {
	r, op := rig.NewOperator(t, "")
	r.Reload(r.Expand(rig.OnLoopback)+"sights: []\n", "error")
	op.Run(0, "status", "FAILED at 20", "sights")
	r.Signal(syscall.SIGUSR2)
	r.WaitMetric(`lispms_upgrades_total{result="error"}`, 1)
	op.Run(0, "status", "REFUSED at 20", "would not start")
	r.Reload(r.Expand(rig.OnLoopback), "ok")
	wantNotPrinted(t, op.Run(0, "status"), "FAILED")
}

func TestUnknownNamesAreNotFound(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafB())
	for _, line := range []string{
		"usage x", "usage x --csv", "usage --subscriber x --json", "subscription list x", "mapping list --site x",
		"site show x", "site config x", "site key list x", "site key remove leaf-b x", "site delete x", "site enable x",
		"subscriber show x", "subscriber set x --keep-nonce", "peer show x", "peer flush x", "token revoke x",
	} {
		op.Run(5, line)
	}
	r.Root().Want(404, "GET", "/conflicts?site=x", "")

	op.Run(0, "subscriber add gone --rloc "+r.IP(2))
	op.Run(0, "usage gone", "No use")
	r.Router(2).Dropped("00000000 00000000", rawlisp.HostPacket("10.0.0.1"), "no_mapping")
	op.Run(0, "subscriber delete gone")
	op.Run(0, "usage gone", "gone")
}

func TestPlaceholdersAreNoSecrets(t *testing.T) {
	r, op := rig.NewOperator(t, "")
	const refused = "found a placeholder"
	for _, placeholder := range []string{"<SECRET>", "(secret)"} {
		secret := `"` + placeholder + `"`
		keys := `"keys": [{"secret": ` + secret + `}]`
		site := `{"name": "b", ` + keys + `, "prefixes": [{"eid": "10.0.0.0/8"}]}`
		subscriber := `{"name": "a", "rlocs": ["192.0.2.2"], "pubsub": {` + keys + `}}`
		r.Root().Want(422, "PUT", "/sites/b", site, refused, "body.keys[0].secret")
		r.Root().Want(422, "PUT", "/subscribers/a", subscriber, refused)
		r.Root().Want(422, "POST", "/import", `{"sites": [`+site+`]}`, refused)
		r.Root().Want(422, "POST", "/import", `{"subscribers": [`+subscriber+`]}`, refused)

		op.Save("key", placeholder+"\n")
		for _, file := range []string{
			"sites: [" + site + "]",
			"subscribers: [" + subscriber + "]",
			"sites: [{name: b, keys: [{secret_file: key}], prefixes: [{eid: 10.0.0.0/8}]}]",
			"peers: [{name: p, prefixes: [{eid: 10.0.0.0/8}], resolvers: [192.0.2.9], subscribe: {secret: " + secret + "}}]",
			"cluster: {node: a, etcd: ['http://127.0.0.1:1'], username: u, password: " + secret + "}",
		} {
			op.Save("server.yaml", file)
			op.Run(3, "check server.yaml", refused)
		}
		op.Save("xtr.yaml", "rloc: 192.0.2.2\nmap_servers: [{address: 192.0.2.1, secret: "+secret+"}]\n")
		op.Run(3, "xtr --check --config xtr.yaml", "xtr.yaml:2", refused)
		op.Run(2, "site add b --prefix 10.0.0.0/8 --key-file key", refused)
		op.Run(2, "subscriber add a --rloc 192.0.2.2 --pubsub-key-file key", refused)
	}
}

func TestHostBitsGetAWarning(t *testing.T) {
	r, op := rig.NewOperator(t, rig.SiteWith("{eid: 10.9.0.9/24}"))
	r.WaitFor("10.9.0.9/24 has host bits set, and means 10.9.0.0/24")
	const warning = "10.0.0.9/24 has host bits set, and means 10.0.0.0/24"
	for _, line := range []string{
		"site add s --prefix 10.0.0.9/24", "site set s --allowed-rloc 10.0.0.9/24", "site list 10.0.0.9/24",
		"subscriber add a --rloc 10.0.0.9/24", "subscriber set a --source-eid 10.0.0.9/24",
		"mapping add 10.0.0.9/24 --action drop", "mapping lookup 10.0.0.9/24", "mapping list 10.0.0.9/24",
		"mapping delete 10.0.0.9/24", "peer flush --eid 10.0.0.9/24", "site delete s", "subscriber delete a",
	} {
		warned := strings.Contains(op.Run(0, line).Stderr.String(), warning)
		if warned != strings.Contains(line, "10.0.0.9") {
			t.Errorf("%s: warned is %t", line, warned)
		}
	}
	root := r.Root()
	root.Want(201, "PUT", "/sites/s", `{"keys": [{"secret": "x"}], "prefixes": [{"eid": "10.0.0.9/24"}]}`, warning)
	root.Want(201, "PUT", "/subscribers/a", `{"rlocs": ["10.0.0.9/24"]}`, warning)
	root.Want(200, "POST", "/import", `{"mappings": [{"eid": "10.0.0.9/24", "action": "drop"}]}`, warning)
	root.Want(200, "PUT", "/mappings/10.0.0.9/24", `{"action": "drop"}`, warning)
	for _, path := range []string{"/lookup?eid=", "/history?eid=", "/registrations?within=", "/explain?from=::1&to="} {
		root.Want(200, "GET", path+"10.0.0.9/24", "", warning)
	}
	op.Save("peers.yaml", "peers: [{name: p, prefixes: [{eid: 10.0.0.9/24}], resolvers: [192.0.2.9]}]\n")
	op.Run(0, "check peers.yaml", "peers.yaml:1: peers[0].prefixes[0].eid: warning: "+warning)
	op.Save("xtr.yaml", "rloc: 192.0.2.2\nmap_resolvers: [192.0.2.1]\nroutes: [10.0.0.9/24]\n"+
		"database: [{eid: '2001:db8::1/32'}]\n")
	op.Run(0, "xtr --check --config xtr.yaml", "xtr.yaml:3: routes[0]: warning: "+warning, "means 2001:db8::/32")
}

func TestHistoryOfAPrefixHasItsMoreSpecifics(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafB())
	etr := r.Router(3)
	etr.Announce("203.0.113.0/25", "203.0.113.128/25")
	etr.Offer(rig.Registration(rawlisp.Mapping("203.0.113.0/25", etr.IP).WithTTL(0)))
	wantHistory := func(flags string, want ...string) {
		t.Helper()
		var got []string
		for _, revision := range program.PrintedJSON[[]apitypes.Revision](op, "mapping history 203.0.113.0/24"+flags) {
			got = append(got, revision.Cause+" "+revision.EID)
		}
		if !slices.Equal(got, want) {
			t.Errorf("history%s: %q, want %q", flags, got, want)
		}
	}
	within := []string{"withdrawn 203.0.113.0/25", "registered 203.0.113.128/25", "registered 203.0.113.0/25"}
	wantHistory("", within...)
	etr.Announce("203.0.113.0/24")
	wantHistory("", "registered 203.0.113.0/24")
	wantHistory(" --more-specifics", append([]string{"registered 203.0.113.0/24"}, within...)...)
}

func TestConsoleSaysWhatIsInDoubt(t *testing.T) {
	r, b, token := browser.AtConsole(t)
	b.SignIn(token)
	root := r.Root()
	root.Want(201, "PUT", "/sites/leaf-b", rig.SiteBJSON)
	root.Want(201, "PUT", "/sites/c", `{"keys": [{"secret": "c"}], "prefixes": [{"eid": "[7]10.0.0.0/8"}]}`)
	r.Router(3).Announce("203.0.113.0/25")

	b.Visit("/explain?to=203.0.113.7&from=" + r.IP(9))
	b.Sees(".path", "lookup not reached")
	b.Sees(".feed", "Not reached")
	b.Photograph("not-reached")
	b.Visit("/mappings?within=10.0.0.9/24")
	b.Sees("main", "in instance 7")
	b.Sees("main", "host bits")

	b.Visit("/new-mapping")
	b.Enter("EID prefix", "203.0.113.9/25")
	b.Enter("Address", r.IP(9))
	b.Press("Add the mapping")
	b.Sees("dialog", "What the site leaf-b has registered")
	b.Press("Do it anyway")
	b.Sees(".toasts", "host bits")
	b.Sees("main", "is overridden")
	b.Photograph("overridden-mapping")
	r.Reload("sights: []\n", "error")
	b.Visit("/sites/leaf-b")
	b.Sees(".diagnosis .badge", "Overridden")
	b.Sees(".banner", "sights")
	b.Photograph("overridden-site")

	root.Want(204, "DELETE", "/mappings/203.0.113.0/25", "")
	r.Reload(r.Expand(rig.OnLoopback), "ok")
	b.Sees(".diagnosis .badge", "Up")
}
