// Package upgrade_test replaces the binary under running daemons, and sends them SIGUSR2.
package upgrade_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
)

func TestMain(m *testing.M) { program.Main(m) }

// installed is a daemon that runs from a path of its own.
type installed struct {
	*program.Daemon
	t    testing.TB
	path string
}

// install restarts a daemon from a copy of the binary.
func install(t testing.TB, d *program.Daemon) *installed {
	t.Helper()
	in := &installed{Daemon: d, t: t, path: filepath.Join(t.TempDir(), "lispms")}
	in.putBinary()
	command := d.On.Command
	d.On.Command = func(name string, args ...string) *exec.Cmd {
		if name == program.Binary(t) {
			name = in.path
		}
		return command(name, args...)
	}
	d.Signal(syscall.SIGTERM)
	d.ExitCode()
	d.Start(t)
	return in
}

// shell changes the binary, which is $0. A file that this process wrote might still be open in
// a child that another test is starting, and could then not be run.
func (in *installed) shell(script string) {
	in.t.Helper()
	out, err := exec.Command("sh", "-ec", script, in.path, program.Binary(in.t)).CombinedOutput()
	if err != nil {
		in.t.Fatalf("%s: %v\n%s", script, err, out)
	}
}

// putBinary puts a new file in place, as a package manager does.
func (in *installed) putBinary() { in.shell(`cp "$1" "$0.new"; mv "$0.new" "$0"`) }

func (in *installed) configure(config string) {
	in.t.Helper()
	check.NoError(in.t, os.WriteFile(in.ConfigFile, []byte(config), 0o600))
}

func (in *installed) results(result string) int {
	prefix := "lispms_"
	if in.Args[0] == "xtr" {
		prefix = "lispms_xtr_"
	}
	return in.Metric(fmt.Sprintf("%supgrades_total{result=%q}", prefix, result))
}

const (
	upgradedLine = "msg=upgraded"
	refusedLine  = "the upgrade was refused"
)

// attempt sends SIGUSR2, and returns what is logged until the result.
func (in *installed) attempt() (log string) {
	in.t.Helper()
	before := len(in.Stderr.String())
	in.Signal(syscall.SIGUSR2)
	check.Eventually(in.t, "the result of the upgrade", func() bool {
		log = in.Stderr.String()[before:]
		return strings.Contains(log, upgradedLine) || strings.Contains(log, refusedLine)
	})
	return log
}

// upgrade installs a new file, and demands that the same process then runs it.
func (in *installed) upgrade() {
	in.t.Helper()
	before := in.results("ok")
	in.putBinary()
	log := in.attempt()
	if in.results("ok") != before+1 || !in.runsTheFileOnDisk() {
		in.t.Fatalf("the process does not run the new binary:\n%s", log)
	}
}

func (in *installed) runsTheFileOnDisk() bool {
	if runtime.GOOS != "linux" {
		return true // only Linux shows it
	}
	running := check.Must(os.Stat(fmt.Sprintf("/proc/%d/exe", in.Cmd.Process.Pid)))
	return os.SameFile(running, check.Must(os.Stat(in.path)))
}

// refuses demands that an upgrade is refused for a cause, and counted.
func (in *installed) refuses(cause string) {
	in.t.Helper()
	before := in.results("error")
	log := in.attempt()
	if !check.HasLine(log, refusedLine, cause) {
		in.t.Fatalf("want a refusal that says %q, got:\n%s", cause, log)
	}
	check.Eventually(in.t, "the refusal's count", func() bool { return in.results("error") == before+1 })
}

// failingExec passes the trial, and then takes away its own right to be run.
const failingExec = `printf '#!/bin/sh\nchmod -x "$0"\nexec %s "$@"\n' "$1" >"$0.new"; chmod +x "$0.new"; mv "$0.new" "$0"`
