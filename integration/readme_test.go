package integration_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// The README uses the well-known ports, so its commands get a namespace.
func TestReadmeRelaysAPacketInFiveCommands(t *testing.T) {
	t.Parallel()
	page := valid(os.ReadFile(filepath.Join(testenv.ModuleRoot(t), "README.md")))
	var commands [][]string
	for line := range strings.Lines(string(regexp.MustCompile("(?s)```sh\n(.*?)```").FindSubmatch(page)[1])) {
		command, _, _ := strings.Cut(line, "#")
		commands = append(commands, strings.Fields(command))
	}
	if len(commands) != 5 || strings.Join(commands[0], " ") != "go build ./cmd/lispms" {
		t.Fatalf("want a build and four more commands, got %q", commands)
	}
	on := inside(netlab.New(t).Host("newcomer"))
	server := &daemon{on: on, admin: "127.0.0.1:8342", dir: t.TempDir(), args: commands[1][1:]}
	server.start(t)
	op := operator{t, on, server.dir}
	op.args(0, commands[2][1:]...)
	op.args(0, commands[3][1:]...)
	trial := on.spawn(t, server.dir, commands[4][1:]...)
	trial.waitFor("stays registered")
	token := strings.TrimSpace(string(valid(os.ReadFile(filepath.Join(server.dir, "lispms-data", "admin.token")))))
	wantPrinted(t, trial, "http://127.0.0.1:8342/", token)
	if !strings.Contains(string(page), "```text\n"+trial.stdout.String()) {
		t.Errorf("the README does not show what try printed:\n%s", trial.stdout.String())
	}
	if status, _, err := server.get("/"); err != nil || status != 200 {
		t.Errorf("the console: %d, %v", status, err)
	}
	op.run(0, "status", "Sites: 1 of 1 up", "Relayed packets: 1 (", "Drops: 0")

	trial.signal(syscall.SIGINT)
	if code := trial.exitCode(); code != 0 {
		t.Errorf("try ended with %d", code)
	}
	op.run(0, "mapping list", "No mappings.")
}

func TestTrySaysWhatToDoWhenTheServerHoldsItsPort(t *testing.T) {
	t.Parallel()
	on := inside(netlab.New(t).Host("newcomer"))
	op := operator{t, on, on.serve(t, "", "").dir}
	op.run(0, "site add b --prefix 203.0.113.0/24 --rloc 127.0.0.2 --xtr-file b.yaml")
	op.run(1, "try b.yaml", "--listen 127.0.0.1")
}
