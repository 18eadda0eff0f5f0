package integration_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"unicode/utf16"

	"github.com/lispms/lispms/internal/testkit/testenv"
)

// ends checks whether the command succeeded and that it printed each text.
func (p *process) ends(succeeds bool, texts ...string) {
	p.t.Helper()
	if code := p.exitCode(); (code == 0) != succeeds || strings.Contains(p.output(), "goroutine ") {
		p.t.Fatalf("lispms ended with code %d", code)
	}
	for _, text := range texts {
		if !strings.Contains(p.output(), text) {
			p.t.Errorf("lispms did not print %q", text)
		}
	}
}

func writeConfig(t testing.TB, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "provider.yaml")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestServeStopsCleanlyOnSIGTERMAndSIGINT(t *testing.T) {
	r := newRig(t, leafB())
	itr, etr := r.leaves()
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		if status, _, err := r.get("/healthz"); err != nil || status != http.StatusOK {
			t.Fatalf("/healthz: status %d, %v", status, err)
		}
		r.signal(signal)
		r.ends(true)
		r.start(t)
		itr.resolves("203.0.113.7", mapping("203.0.113.0/24", etr.ip).withTTL(1))
	}
}

func TestSIGHUPAppliesTheNewFile(t *testing.T) {
	r := newRig(t, leafB())
	itr, etr := r.leaves()
	itr.dropped(stockHeader, firstPacket, "unknown_subscriber")

	static := `mappings: [{eid: 10.0.0.0/8, ttl: 10m, locators: [{rloc: "@9", priority: 1, weight: 100}]}]`
	r.reload(r.expand(onLoopback+leafB()+leafA()+static), "ok")
	itr.tunnel(stockHeader, firstPacket)
	etr.delivered(relayedIPv4, firstPacket)
	itr.resolves("10.0.0.1", mapping("10.0.0.0/8", r.ip(9)))
	itr.resolves("203.0.113.7", mapping("203.0.113.0/24", etr.ip))

	// What the file no longer allows stops at once.
	r.reload(r.expand(onLoopback), "ok")
	itr.dropped(stockHeader, firstPacket, "unknown_subscriber")
	itr.resolves("10.0.0.1", negative("0.0.0.0/0", 15))
	itr.resolves("203.0.113.7", negative("0.0.0.0/0", 15))
	etr.refused(registration(mapping("203.0.113.0/24", etr.ip)).bytes(), "unknown_prefix")
}

func TestBadFileLeavesTheOldConfigurationServing(t *testing.T) {
	r := newRig(t, leafB()+leafA())
	itr, etr := r.leaves()
	for _, bad := range []string{"sites: [", onLoopback + leafB("colour: blue")} {
		r.reload(r.expand(bad), "error")
		etr.announce("203.0.113.0/24")
		itr.tunnel(stockHeader, firstPacket)
		etr.delivered(relayedIPv4, firstPacket)
	}
	eventually(t, "the log to name the bad key", func() bool { return strings.Contains(r.output(), "colour") })
}

func TestSecondServerFailsClearly(t *testing.T) {
	r := newRig(t, leafB())
	itr, etr := r.leaves()
	for _, c := range []struct{ control, relay, admin, dir, want string }{
		{"@1", "@5", "@5", t.TempDir(), "@1:4342"},
		{"@5", "@1", "@5", t.TempDir(), "@1:4341"},
		{"@5", "@5", "@1", t.TempDir(), "@1:8342"},
		{"@5", "@5", "@5", r.dir, "lispms-data"},
	} {
		config := fmt.Sprintf(`listen: {control: ["%s:4342"], relay: ["%s:4341"], admin: "%s:8342"}`, c.control, c.relay, c.admin)
		thisHost.spawn(t, c.dir, "serve", "--config", writeConfig(t, r.expand(config))).ends(false, r.expand(c.want), "in use")
	}
	itr.resolves("203.0.113.7", mapping("203.0.113.0/24", etr.ip))
}

func TestCheckNamesFileLineAndKey(t *testing.T) {
	t.Parallel()
	const site = "sites:\n  - name: b\n    keys: [{id: 0, secret: secret-of-b}]\n"
	const complete = site + "    prefixes: [{eid: 10.0.0.0/8}]\n"
	for _, c := range []struct {
		config string
		line   int
		key    string
	}{
		{"# a comment\nlisen: {}\n", 2, "lisen"},
		{"listen:\n  control: [nonsense]\n", 2, "control"},
		{"limits:\n  requests_per_second: many\n", 2, "requests_per_second"},
		{"data_dir: a\ndata_dir: b\n", 2, "data_dir"},
		{site + "    prefixes:\n      - eid: 10.0.0.0/33\n", 5, "eid"},
		{site + "    prefixes:\n      - {eid: 10.0.0.0/8, instance: 4294967296}\n", 5, "instance"},
		{complete + "    colour: blue\n", 5, "colour"},
		{complete + "    replay_protection: maybe\n", 5, "replay_protection"},
		{complete + "  - name: b\n    keys: [{id: 0, secret: x}]\n    prefixes: [{eid: 11.0.0.0/8}]\n", 5, "name"},
		{"sites:\n  - name: b\n    prefixes: [{eid: 10.0.0.0/8}]\n    keys: [{id: 256, secret: secret-of-b}]\n", 4, "id"},
		{"subscribers:\n  - name: a\n    rlocs: [192.0.2.300/32]\n", 3, "rlocs"},
		{"subscribers:\n  - name: a\n    rlocs: [192.0.2.2/32]\n    assist: {max_duration: soon}\n", 4, "max_duration"},
		{"mappings:\n  - eid: 10.0.0.0/8\n    locators: [{rloc: 192.0.2.9}]\n    version: 4096\n", 4, "version"},
	} {
		t.Run(c.key, func(t *testing.T) {
			p := thisHost.run(t, "check", "--config", writeConfig(t, c.config))
			p.ends(false)
			if !regexp.MustCompile(fmt.Sprintf(`provider\.yaml(:|.*line )%d\b.*%s`, c.line, c.key)).MatchString(p.output()) {
				t.Errorf("the error does not name provider.yaml, line %d and %s", c.line, c.key)
			}
			if strings.Contains(p.output(), "secret-of-b") {
				t.Error("the error shows the secret")
			}
		})
	}
	thisHost.run(t, "check", "--config", "absent.yaml").ends(false, "absent.yaml")
}

func TestCheckAcceptsOrdinaryFiles(t *testing.T) {
	t.Parallel()
	clean := strings.ReplaceAll(leafB()+leafA(), "@", "192.0.2.")
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + clean)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, text := range []string{"", "# nothing\n", clean, "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"), string(wide)} {
		thisHost.run(t, "check", "--config", writeConfig(t, text)).ends(true)
	}
	thisHost.run(t, "check", "--config", filepath.Join(testenv.ModuleRoot(t), "deploy", "lispms.yaml")).ends(true)
}

func TestLigPrintsTheAnswer(t *testing.T) {
	r := newRig(t, siteWith(nonIPPrefixes+`, {eid: 203.0.113.0/24}, {eid: "2001:db8:b::/48", instance: 7}, {eid: "name:printer"}`))
	etr := r.router(3)
	etr.announce("203.0.113.0/24", "[7]2001:db8:b::/48", "02:00:00:00:00:07/48", "name:printer/64")
	server := r.ip(1)
	thisHost.run(t, "lig", "203.0.113.7", "--resolver", server).ends(true, "203.0.113.0/24", etr.ip)
	thisHost.run(t, "lig", "--resolver", server+":4342", "--instance", "7", "2001:db8:b::7").ends(true, "2001:db8:b::/48", etr.ip)
	thisHost.run(t, "lig", "02:00:00:00:00:07", "--resolver", server).ends(true, etr.ip)
	thisHost.run(t, "lig", "name:printer", "--resolver", server).ends(true, etr.ip)
	thisHost.run(t, "lig", "10.0.0.1", "--resolver", server).ends(true, "0.0.0.0/1")
	thisHost.run(t, "lig", "10.0.0.300", "--resolver", server).ends(false, "10.0.0.300")

	p := thisHost.run(t, "lig", "2001:db8:b::7", "--instance", "7", "--json", "--resolver", server)
	p.ends(true, "2001:db8:b::/48", etr.ip)
	if !json.Valid([]byte(p.stdout.String())) {
		t.Error("--json did not print JSON")
	}
}

func TestLigIgnoresAWrongNonceAndReportsSilence(t *testing.T) {
	t.Parallel()
	address := loopbackBlock(t) + "1"
	resolver := thisHost.listen(t, at(address, controlPort))
	p := thisHost.spawn(t, t.TempDir(), "lig", "203.0.113.7", "--resolver", address)
	got := resolver.receive()
	nonce, _ := ecmNonceAndPort(got.Payload)
	resolver.send(got.Src, message{kind: typeReply, nonce: nonce + 1, records: []record{negative("0.0.0.0/0", 15)}}.bytes())
	p.ends(false, address)
}

func TestVersionPrintsTextOrJSON(t *testing.T) {
	t.Parallel()
	thisHost.run(t, "version").ends(true, "lispms")
	p := thisHost.run(t, "version", "--json")
	p.ends(true, "version")
	if !json.Valid([]byte(p.stdout.String())) {
		t.Error("--json did not print JSON")
	}
}

func TestMistypedCommandOrFlagFails(t *testing.T) {
	t.Parallel()
	thisHost.run(t, "sevre").ends(false, "sevre")
	thisHost.run(t, "version", "--colour").ends(false, "colour")
}

func TestDemoShowsLossAndDeliveryAndLeavesNothing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	thisHost.spawn(t, dir, "demo").ends(true, "lost", "delivered")
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("the demo left %v (%v)", left, err)
	}
}
