package admin_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// The README uses the well-known ports, so its commands get a namespace.
func TestReadmeRelaysAPacketInFiveCommands(t *testing.T) {
	t.Parallel()
	page := check.Must(os.ReadFile(filepath.Join(testenv.ModuleRoot(t), "README.md")))
	var commands [][]string
	for line := range strings.Lines(string(regexp.MustCompile("(?s)```sh\n(.*?)```").FindSubmatch(page)[1])) {
		command, _, _ := strings.Cut(line, "#")
		commands = append(commands, strings.Fields(command))
	}
	if len(commands) != 5 || strings.Join(commands[0], " ") != "go build ./cmd/lispms" {
		t.Fatalf("want a build and four more commands, got %q", commands)
	}
	on := program.Inside(netlab.New(t).Host("newcomer"))
	server := &program.Daemon{On: on, Admin: "127.0.0.1:8342", Dir: t.TempDir(), Args: commands[1][1:]}
	server.Start(t)
	op := program.Operator{T: t, On: on, Dir: server.Dir}
	op.Args(0, commands[2][1:]...)
	op.Args(0, commands[3][1:]...)
	trial := on.Spawn(t, server.Dir, commands[4][1:]...)
	trial.WaitFor("stays registered")
	token := strings.TrimSpace(string(check.Must(os.ReadFile(filepath.Join(server.Dir, "lispms-data", "admin.token")))))
	program.WantPrinted(t, trial, "http://127.0.0.1:8342/", token)
	if !strings.Contains(string(page), "```text\n"+trial.Stdout.String()) {
		t.Errorf("the README does not show what try printed:\n%s", trial.Stdout.String())
	}
	if status, _, err := server.Get("/"); err != nil || status != 200 {
		t.Errorf("the console: %d, %v", status, err)
	}
	op.Run(0, "status", "Sites: 1 of 1 up", "Relayed packets: 1 (", "Drops: 0")

	trial.Signal(syscall.SIGINT)
	if code := trial.ExitCode(); code != 0 {
		t.Errorf("try ended with %d", code)
	}
	op.Run(0, "mapping list", "No mappings.")
}

func TestTrySaysWhatToDoWhenTheServerHoldsItsPort(t *testing.T) {
	t.Parallel()
	on := program.Inside(netlab.New(t).Host("newcomer"))
	op := program.Operator{T: t, On: on, Dir: on.Serve(t, "", "").Dir}
	op.Run(0, "site add b --prefix 203.0.113.0/24 --rloc 127.0.0.2 --xtr-file b.yaml")
	op.Run(1, "try b.yaml", "--listen 127.0.0.1")
}
