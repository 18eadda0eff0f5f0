package admin_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rig"
)

func TestSiteCommands(t *testing.T) {
	_, op := rig.NewOperator(t, rig.LeafB())
	op.Run(0, "site add c --prefix 10.1.0.0/16,2001:db8:c::/48 --instance 7 --more-specifics --router ios", "not been tried", "instance-id 7")
	op.Run(6, "site add c --prefix 10.2.0.0/16 --xtr-file c.yaml", "exists already")
	if _, err := os.Stat(filepath.Join(op.Dir, "c.yaml")); err == nil {
		t.Error("a refused site left a file")
	}
	op.Run(1, "site add d --prefix 10.2.0.0/16 --xtr-file lispms.yaml", "nothing was changed")
	op.Run(5, "site show d")
	op.Run(6, "site add d --prefix 203.0.113.0/24", "leaf-b")
	op.Run(2, "site add d --prefix 10.2.0.0/16 --allowed-rloc near", "allowed_rlocs", "near")
	op.Run(6, "site disable leaf-b", "file")
	op.Run(0, "site set c --add-prefix 10.3.0.0/16 --remove-prefix [7]2001:DB8:C::/48 --allowed-rloc 192.0.2.0/24 --max-prefixes 010 "+
		"--proxy-reply --replay-protection Strict --gleaning-bit=false --gpe")
	op.Run(0, "site show c", "0 of at most 10", "locators: 192.0.2.0/24", "reply: always", "protection: strict", "bit: no", "GPE: yes",
		"WHO 10.1.0.0/16 7 yes no never - 10.3.0.0/16 0 no no never - Keys")
	op.Run(2, "site set c --remove-allowed-rloc 192.0.2.0/24", "last on the list")
	op.Run(5, "site set c --remove-prefix 10.9.0.0/16", "not on the list")
	op.Run(0, "site disable c")
	op.Run(0, "site list --state disabled", "PREFIX c disabled no never - 7 10.1.0.0/16")
	op.Run(0, "site enable c")
	op.Run(0, "site list --state disabled", "No site matches")
	op.Run(0, "site config c --router oor --map-server 192.0.2.1", "<SECRET>", "iid = 7", "address = 192.0.2.1")
	op.Run(0, "--json site list --limit 1", `"name": "c"`, "There are more")
	op.Run(0, "site delete c")
	op.Run(0, "audit", "admin.token", "delete site c", "create site c")
}

func TestSubscriberCommands(t *testing.T) {
	_, op := rig.NewOperator(t, "")
	op.Run(0, "subscriber list", "lispms subscriber add")
	op.Run(0, "subscriber add a --rloc 192.0.2.2 --source-eid 198.51.100.0/24 --packets-per-second 5 --assist-max-packets 6 "+
		"--assist-max-duration 7s --keep-nonce --reply-port 4444 --expires 2099-01-31")
	op.Run(0, "subscriber set a --add-instance 7 --add-rloc 192.0.2.3 --remove-rloc 192.0.2.2/32")
	op.Run(0, "subscriber show a", "nothing received", "RLOCs: 192.0.2.3 Source EIDs: 198.51.100.0/24", "Instances: 0, 7", "second: 5",
		"packets: 6", "duration: 7s", "nonce: yes", "port: 4444", "Expires: 2099-01-31")
	op.Args(0, "subscriber", "set", "a", "--expires", "", "--source-eid", "", "--description", "x\x1b[2J\n\ty\u009b\u202e")
	op.Run(0, "subscriber show a", "Expires: never", "EIDs: any", `x\x1b[2J\n\ty\u009b\u202e`)
	op.Run(0, "subscriber show a --json", `x\u001b[2J\n\ty\u009b\u202e`)
	op.Run(0, "subscriber disable a")
	op.Run(0, "subscriber list", "a disabled never")
	op.Run(0, "subscriber enable a")

	var edits []*program.Process
	for i := range 6 {
		edits = append(edits, program.ThisHost.Spawn(t, op.Dir, "subscriber", "set", "a", "--add-rloc", fmt.Sprint("192.0.2.", 10+i)))
	}
	for _, edit := range edits {
		edit.ExitCode()
	}
	if got := program.PrintedJSON[struct{ RLOCs []string }](op, "subscriber show a").RLOCs; len(got) != 7 {
		t.Errorf("simultaneous changes were lost: %v", got)
	}
	op.Run(0, "subscriber delete a")
	op.Run(5, "subscriber delete a")
}

func TestMappingCommands(t *testing.T) {
	config := "mappings:\n"
	for i := range 1100 {
		config += fmt.Sprintf("  - {eid: 10.%d.%d.0/24, action: drop}\n", i/256, i%256)
	}
	_, op := rig.NewOperator(t, config)
	if got := len(program.PrintedJSON[[]struct{}](op, "mapping list")); got != 1100 {
		t.Errorf("the table has %d rows, want 1100", got)
	}
	op.Run(0, "mapping add 198.51.100.0/25 -i 7 --locator 192.0.2.9/2/50/gpe --version 7 --ttl 1h --description lab")
	op.Run(6, "mapping add [7]198.51.100.0/25 --action drop")
	op.Run(0, "mapping list --instance 7", "LOCATORS 198.51.100.0/25 7 (static) 7 60m 192.0.2.9 (2/50, GPE)")
	op.Run(0, "mapping list --static [7]198.51.100.0/25", "api 7 1h 192.0.2.9 lab")
	op.Run(0, "mapping set [7]198.51.100.0/25 --add-locator 192.0.2.10 --version 8")
	op.Run(0, "mapping show [7]198.51.100.0/25", "192.0.2.10 (1/100)", "Version: 8")
	op.Run(5, "mapping show [7]198.51.100.0/24")
	op.Run(0, "mapping lookup [7]198.51.100.1", "mapped by a static mapping")
	op.Run(0, "mapping history [7]198.51.100.0/25", "configured", "192.0.2.10")
	op.Run(0, "mapping delete 198.51.100.0/25 -i 7")
	op.Run(0, "mapping lookup [7]198.51.100.1", "belongs to no site")
}

func TestDiagnosisCommands(t *testing.T) {
	r, op := rig.NewOperator(t, "")
	events := program.ThisHost.Spawn(t, op.Dir, "events")
	events.WaitFor("Following")
	rig.AddSiteToTry(r, op)
	op.Run(0, "site list", "leaf-b nothing received no never")
	op.Run(8, r.Expand("try b.yaml --from @2 --timeout 2s"), "lispms explain --from")
	op.Run(8, r.Expand("explain --from @2 --to 203.0.113.1"), "FAILS subscriber", "Dropped:")
	op.Run(0, "status", "Most frequent drops", "match no site or subscriber", r.IP(2))
	op.Run(0, r.Expand("subscriber add leaf-a --rloc @2"))
	rig.StartTrial(r, "b.yaml")
	op.Run(0, "site list", "leaf-b up yes", r.Expand("ago @3 0 203.0.113.0/24"))
	op.Run(0, r.Expand("explain --from @2 --to 203.0.113.1"), r.Expand("Relayed to @3"), "04 00 00 01 00 00 00 00", "Reply to")
	op.Run(0, "mapping list --site leaf-b --etr "+r.IP(3), "203.0.113.0/24 0 leaf-b")
	op.Run(0, "usage leaf-a", "leaf-a 1 ")
	op.Run(0, "usage --csv", ",leaf-a,1,")
	op.Run(2, "usage --from yesterday", "from")
	for _, text := range []string{"create site leaf-b", "203.0.113.0/24 registered", "refusal"} {
		events.WaitFor(text)
	}
	if events.Signal(syscall.SIGINT); events.ExitCode() != 0 {
		t.Error("events did not stop cleanly")
	}
}

func TestKeyRotationCommands(t *testing.T) {
	r, op := rig.NewOperator(t, rig.LeafA())
	rig.AddSiteToTry(r, op)
	if mode := check.Must(os.Stat(filepath.Join(op.Dir, "b.yaml"))).Mode(); mode != 0o600 {
		t.Errorf("the key's file has mode %v", mode)
	}
	op.Run(6, "site key remove leaf-b key-1 --force", "only key")
	old := rig.StartTrial(r, "b.yaml")
	op.Run(0, r.Expand("site key add leaf-b --rloc @3 --xtr-file new.yaml"), "key-2")
	op.Run(0, "site key list leaf-b", "key-1 0 yes key-2 0 no")
	op.Run(6, "site key remove leaf-b key-1", "--force")
	old.Kill() // without a withdrawal
	op.Run(0, "site list", "leaf-b up")
	renewed := rig.StartTrial(r, "new.yaml")
	op.Run(0, "site key remove leaf-b key-1")
	op.Run(0, "site show leaf-b", "State: up", "IN USE key-2 0 yes")
	renewed.Kill()
	op.Run(4, r.Expand("try b.yaml --from @2 --timeout 1s"), "did not acknowledge")
	op.Run(0, "site show leaf-b", "Last refusal:", "wrong_key")
	op.Run(0, "site key add leaf-b --key-label spring --key-id 3", "key_id: 3")
	op.Run(0, "site key remove leaf-b key-2 --force")
}

func TestTokenCommands(t *testing.T) {
	r, op := rig.NewOperator(t, "")
	away := program.Operator{T: t, On: program.ThisHost, Dir: t.TempDir()}
	away.Run(4, "status --data-dir .", "found no running server")
	away.Run(0, "status --data-dir "+filepath.Join(r.Dir, "lispms-data"), "Console: http://"+r.Admin)
	op.Run(0, "status --config lispms.yaml --server "+r.Admin)
	op.Run(7, r.Expand("status --server @9:8342"), "no token for")

	secret := op.Run(0, "token add support").Stdout.String()
	check.NoError(t, os.WriteFile(filepath.Join(away.Dir, "token"), []byte("\ufeff"+strings.TrimSpace(secret)+"\r\n"), 0o600))
	as := "--server " + r.Admin + " --token-file token "
	away.Run(0, as+"site list")
	away.Run(7, as+"subscriber add a --rloc 192.0.2.2")
	op.Run(0, "token list", "support read-only")
	op.Run(0, "token revoke support")
	away.Run(7, as+"status", "does not accept the token")
	r.Kill()
	op.Run(4, "status", "no answer")
}
