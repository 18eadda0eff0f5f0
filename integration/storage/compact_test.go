package storage_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

func TestCompactKeepsEverythingButWhatWasDeleted(t *testing.T) {
	r := rig.New(t, "")
	path := databasePath(r)
	token := storeOneOfEverything(r)
	r.Root().Want(201, "PUT", "/sites/gone", `{"keys": [{"secret": "gone-secret"}], "prefixes": [{"eid": "198.18.0.0/16"}]}`)
	r.Root().Want(204, "DELETE", "/sites/gone", "")
	stopServer(r)
	r.Start(t) // so that the answers are those after a start
	held := readHoldings(r, token)
	runHere(r, 1, "stop the server first", "compact")
	stopServer(r)

	check.NoError(t, os.Chmod(path, 0o640))
	owner := os.Geteuid()
	if owner == 0 {
		owner = 1234
		check.NoError(t, os.Chown(path, owner, owner))
	}
	check.NoError(t, os.WriteFile(path+".new123", []byte("left by a crash"), 0o600))
	before := check.Must(os.Stat(path))
	runHere(r, 0, "Compacted", "compact")
	after := check.Must(os.Stat(path))
	ownerAfter := int(after.Sys().(*syscall.Stat_t).Uid)
	if after.Size() >= before.Size() || after.Mode() != 0o640 || ownerAfter != owner {
		t.Errorf("from %d to %d bytes, with mode %v and owner %d", before.Size(), after.Size(), after.Mode(), ownerAfter)
	}
	left := check.Must(filepath.Glob(path + ".*"))
	if len(left) > 0 || bytes.Contains(check.Must(os.ReadFile(path)), []byte("gone-secret")) {
		t.Errorf("the deleted secret is left, or the files %v", left)
	}
	r.Start(t)
	wantEverything(r, held)
}

func TestServerAnswersFromMemoryWhenItsFileIsEmptied(t *testing.T) {
	r := rig.New(t, rig.LeafB()+rig.LeafA())
	itr, etr := r.Leaves()
	r.Root().NewToken("audited", "read-only")
	// The event is the last write, and the file is not to be emptied during one.
	check.Eventually(t, "the site's event", func() bool { return strings.Contains(r.Output(), "site.up") })
	check.NoError(t, os.Truncate(databasePath(r), 0))
	r.Root().Want(503, "PUT", "/mappings/10.0.0.0/8", `{"action": "drop"}`, "nothing was changed", "damaged")
	for _, path := range []string{"/backup", "/audit", "/history?eid=203.0.113.0/24"} {
		r.Root().Want(503, "GET", path, "", "damaged")
	}
	r.WaitMetric("lispms_db_writable", 0)
	check.Eventually(t, "the log line", func() bool { return check.HasLine(r.Output(), "level=ERROR", "damaged") })
	live := rawlisp.Mapping("203.0.113.0/24", etr.IP)
	etr.Register(rig.Registration(live))
	itr.Resolves("203.0.113.7", live)
	r.Signal(syscall.SIGTERM)
	if r.ExitCode() > 1 {
		t.Errorf("exit code %d:\n%s", r.ExitCode(), r.Output())
	}
}
