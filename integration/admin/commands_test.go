package admin_test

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

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

func writeConfig(t testing.TB, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "provider.yaml")
	check.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestServeStopsCleanlyOnSIGTERMAndSIGINT(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	itr, etr := r.Leaves()
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		if status, _, err := r.Get("/healthz"); err != nil || status != http.StatusOK {
			t.Fatalf("/healthz: status %d, %v", status, err)
		}
		r.Signal(signal)
		r.Ends(true)
		r.Start(t)
		itr.Resolves("203.0.113.7", rawlisp.Mapping("203.0.113.0/24", etr.IP).WithTTL(1))
	}
}

func TestSIGHUPAppliesTheNewFile(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	itr, etr := r.Leaves()
	itr.Dropped(rawlisp.StockHeader, rawlisp.FirstPacket, "unknown_subscriber")

	static := `mappings: [{eid: 10.0.0.0/8, ttl: 10m, locators: [{rloc: "@9", priority: 1, weight: 100}]}]`
	r.Reload(r.Expand(rig.OnLoopback+rig.LeafB()+rig.LeafA()+static), "ok")
	itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
	etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	itr.Resolves("10.0.0.1", rawlisp.Mapping("10.0.0.0/8", r.IP(9)))
	itr.Resolves("203.0.113.7", rawlisp.Mapping("203.0.113.0/24", etr.IP))

	// What the file no longer allows stops at once.
	r.Reload(r.Expand(rig.OnLoopback), "ok")
	itr.Dropped(rawlisp.StockHeader, rawlisp.FirstPacket, "unknown_subscriber")
	itr.Resolves("10.0.0.1", rawlisp.Negative("0.0.0.0/0", 15))
	itr.Resolves("203.0.113.7", rawlisp.Negative("0.0.0.0/0", 15))
	etr.Refused(rig.Registration(rawlisp.Mapping("203.0.113.0/24", etr.IP)).Bytes(), "unknown_prefix")
}

func TestBadFileLeavesTheOldConfigurationServing(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	itr, etr := r.Leaves()
	for _, bad := range []string{"sites: [", rig.OnLoopback + rig.LeafB("colour: blue")} {
		r.Reload(r.Expand(bad), "error")
		etr.Announce("203.0.113.0/24")
		itr.Tunnel(rawlisp.StockHeader, rawlisp.FirstPacket)
		etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	}
	check.Eventually(t, "the log to name the bad key", func() bool { return strings.Contains(r.Output(), "colour") })
}

func TestSecondServerFailsClearly(t *testing.T) {
	r := rig.New(t, rig.LeafB())
	itr, etr := r.Leaves()
	for _, c := range []struct{ control, relay, admin, dir, want string }{
		{"@1", "@5", "@5", t.TempDir(), "@1:4342"},
		{"@5", "@1", "@5", t.TempDir(), "@1:4341"},
		{"@5", "@5", "@1", t.TempDir(), "@1:8342"},
		{"@5", "@5", "@5", r.Dir, "lispms-data"},
	} {
		config := fmt.Sprintf(`listen: {control: ["%s:4342"], relay: ["%s:4341"], admin: "%s:8342"}`, c.control, c.relay, c.admin)
		program.ThisHost.Spawn(t, c.dir, "serve", "--config", writeConfig(t, r.Expand(config))).Ends(false, r.Expand(c.want), "in use")
	}
	itr.Resolves("203.0.113.7", rawlisp.Mapping("203.0.113.0/24", etr.IP))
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
			p := program.ThisHost.Run(t, "check", "--config", writeConfig(t, c.config))
			p.Ends(false)
			if !regexp.MustCompile(fmt.Sprintf(`provider\.yaml(:|.*line )%d\b.*%s`, c.line, c.key)).MatchString(p.Output()) {
				t.Errorf("the error does not name provider.yaml, line %d and %s", c.line, c.key)
			}
			if strings.Contains(p.Output(), "secret-of-b") {
				t.Error("the error shows the secret")
			}
		})
	}
	program.ThisHost.Run(t, "check", "--config", "absent.yaml").Ends(false, "absent.yaml")
}

func TestCheckAcceptsOrdinaryFiles(t *testing.T) {
	t.Parallel()
	clean := strings.ReplaceAll(rig.LeafB()+rig.LeafA(), "@", "192.0.2.")
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + clean)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, text := range []string{"", "# nothing\n", clean, "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"), string(wide)} {
		program.ThisHost.Run(t, "check", "--config", writeConfig(t, text)).Ends(true)
	}
	program.ThisHost.Run(t, "check", "--config", filepath.Join(testenv.ModuleRoot(t), "deploy", "lispms.yaml")).Ends(true)
}

func TestLigPrintsTheAnswer(t *testing.T) {
	r := rig.New(t, rig.SiteWith(rig.NonIPPrefixes+`, {eid: 203.0.113.0/24}, {eid: "2001:db8:b::/48", instance: 7}, {eid: "name:printer"}`))
	etr := r.Router(3)
	etr.Announce("203.0.113.0/24", "[7]2001:db8:b::/48", "02:00:00:00:00:07/48", "name:printer/64")
	server := r.IP(1)
	program.ThisHost.Run(t, "lig", "203.0.113.7", "--resolver", server).Ends(true, "203.0.113.0/24", etr.IP)
	program.ThisHost.Run(t, "lig", "--resolver", server+":4342", "--instance", "7", "2001:db8:b::7").Ends(true, "2001:db8:b::/48", etr.IP)
	program.ThisHost.Run(t, "lig", "02:00:00:00:00:07", "--resolver", server).Ends(true, etr.IP)
	program.ThisHost.Run(t, "lig", "name:printer", "--resolver", server).Ends(true, etr.IP)
	program.ThisHost.Run(t, "lig", "10.0.0.1", "--resolver", server).Ends(true, "0.0.0.0/1")
	program.ThisHost.Run(t, "lig", "10.0.0.300", "--resolver", server).Ends(false, "10.0.0.300")

	p := program.ThisHost.Run(t, "lig", "2001:db8:b::7", "--instance", "7", "--json", "--resolver", server)
	p.Ends(true, "2001:db8:b::/48", etr.IP)
	if !json.Valid([]byte(p.Stdout.String())) {
		t.Error("--json did not print JSON")
	}
}

func TestLigIgnoresAWrongNonceAndReportsSilence(t *testing.T) {
	t.Parallel()
	address := rig.LoopbackBlock(t) + "1"
	resolver := udptest.Listen(t, program.ThisHost, rawlisp.At(address, rawlisp.ControlPort))
	p := program.ThisHost.Spawn(t, t.TempDir(), "lig", "203.0.113.7", "--resolver", address)
	got := resolver.Receive()
	nonce, _ := rawlisp.ECMNonceAndPort(got.Payload)
	resolver.Send(got.Src, rawlisp.Message{Kind: rawlisp.TypeReply, Nonce: nonce + 1, Records: []rawlisp.Record{rawlisp.Negative("0.0.0.0/0", 15)}}.Bytes())
	p.Ends(false, address)
}

func TestVersionPrintsTextOrJSON(t *testing.T) {
	t.Parallel()
	program.ThisHost.Run(t, "version").Ends(true, "lispms")
	p := program.ThisHost.Run(t, "version", "--json")
	p.Ends(true, "version")
	if !json.Valid([]byte(p.Stdout.String())) {
		t.Error("--json did not print JSON")
	}
}

func TestMistypedCommandOrFlagFails(t *testing.T) {
	t.Parallel()
	program.ThisHost.Run(t, "sevre").Ends(false, "sevre")
	program.ThisHost.Run(t, "version", "--colour").Ends(false, "colour")
}

func TestDemoShowsLossAndDeliveryAndLeavesNothing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	program.ThisHost.Spawn(t, dir, "demo").Ends(true, "lost", "delivered")
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("the demo left %v (%v)", left, err)
	}
}
