package deploy_test

import (
	"math/bits"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// succeeds runs a command that must end with status 0, and returns its output.
func succeeds(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// scratchRoot is a folder that dpkg installs into.
type scratchRoot string

func (r scratchRoot) path(name string) string { return filepath.Join(string(r), name) }

// command runs a program in a private mount namespace that shows the folder's
// files at their installed places, with /usr and /etc read-only. The namespace has
// its own /dev/net/tun with the mode that udev gives it, since the host may have no udev.
func (r scratchRoot) command(host *netlab.Host, args ...string) *exec.Cmd {
	const script = `for dir in /usr /etc; do mount -n -t overlay overlay -o "ro,lowerdir=$0$dir:$dir" $dir; done
mount -n -t tmpfs tmpfs /dev/net; mknod -m 666 /dev/net/tun c 10 200
mount -n --bind "$0/var/lib" /var/lib; cd /; exec "$@"`
	return host.Command("unshare", append([]string{"--mount", "--propagation=private", "sh", "-ec", script, string(r)}, args...)...)
}

// unitService stands in for systemd. It runs a unit's commands with the unit's
// user and capabilities, and records their system calls.
type unitService struct {
	*program.Daemon
	t        *testing.T
	root     scratchRoot
	host     *netlab.Host
	settings map[string][]string
	trace    string
}

func (r scratchRoot) startUnit(t *testing.T, host *netlab.Host, name, admin string) *unitService {
	t.Helper()
	s := &unitService{t: t, root: r, host: host, settings: map[string][]string{}, trace: filepath.Join(t.TempDir(), "trace")}
	for line := range strings.Lines(string(check.Must(os.ReadFile(r.path("usr/lib/systemd/system/" + name))))) {
		if key, value, ok := strings.Cut(strings.TrimSpace(line), "="); ok {
			s.settings[key] = append(s.settings[key], value)
		}
	}
	for _, dir := range s.settings["StateDirectory"] {
		succeeds(t, r.command(host, "install", "-d", "-o", s.settings["User"][0], "-m", s.settings["StateDirectoryMode"][0], "/var/lib/"+dir))
	}
	start := s.settings["ExecStart"][0]
	traced := program.Machine{Enter: host.Enter, Command: func(string, ...string) *exec.Cmd {
		// With -D the program keeps the process ID, so signals reach it.
		return r.command(host, append([]string{"strace", "-D", "-f", "-o", s.trace}, s.confined(start)...)...)
	}}
	s.Daemon = &program.Daemon{On: traced, Admin: admin, Dir: t.TempDir(), Args: strings.Fields(start)[1:]}
	s.Start(t)
	return s
}

func (s *unitService) confined(line string) []string {
	capabilities := func(key string) string {
		return "-all" + strings.ToLower(strings.ReplaceAll(" "+s.settings[key][0], " CAP_", ",+"))
	}
	user, ambient := s.settings["User"][0], capabilities("AmbientCapabilities")
	return append([]string{
		"setpriv", "--reuid=" + user, "--regid=" + user, "--init-groups", "--no-new-privs",
		"--bounding-set=" + capabilities("CapabilityBoundingSet"), "--inh-caps=" + ambient, "--ambient-caps=" + ambient,
	}, strings.Fields(line)...)
}

// execReload reports whether every ExecReload line succeeded.
func (s *unitService) execReload() bool {
	for _, line := range s.settings["ExecReload"] {
		line = strings.ReplaceAll(line, "$MAINPID", strconv.Itoa(s.Cmd.Process.Pid))
		if out, err := s.root.command(s.host, s.confined(line)...).CombinedOutput(); err != nil {
			s.t.Logf("%s: %v\n%s", line, err, out)
			return false
		}
	}
	return true
}

// wantAmbientCapabilities demands that the process has as many as its unit grants, in force too.
func (s *unitService) wantAmbientCapabilities() {
	s.t.Helper()
	status := string(check.Must(os.ReadFile("/proc/" + strconv.Itoa(s.Cmd.Process.Pid) + "/status")))
	want := len(strings.Fields(s.settings["AmbientCapabilities"][0]))
	for _, set := range []string{"CapAmb", "CapEff"} {
		mask := check.Must(strconv.ParseUint(check.FirstGroups(set+`:\s+(\w+)`, status)[0], 16, 64))
		if bits.OnesCount64(mask) != want {
			s.t.Errorf("%s has %s %#x, want %d capabilities", s.Args[0], set, mask, want)
		}
	}
}

// stopWithinFilters stops the service, and holds what it did against the unit's filters.
func (s *unitService) stopWithinFilters() {
	s.t.Helper()
	s.Signal(syscall.SIGTERM)
	if code := s.ExitCode(); code != 0 {
		s.t.Errorf("%s ended with %d", s.Args[0], code)
	}
	allowed := map[string]bool{}
	for _, filter := range s.settings["SystemCallFilter"] {
		groups, denied := strings.CutPrefix(filter, "~")
		for _, call := range systemCalls(s.t, strings.Fields(groups)) {
			allowed[call] = !denied
		}
	}
	_, trace, _ := strings.Cut(string(check.Must(os.ReadFile(s.trace))), `execve("/usr/bin/lispms"`)
	calls, families := check.FirstGroups(`(?m)^\d+ +(\w+)\(`, trace), check.FirstGroups(` socket\((\w+)`, trace)
	if !slices.Contains(calls, "recvmmsg") || !slices.Contains(families, "AF_INET") {
		s.t.Fatalf("the trace of %s misses its sockets: %q, %q", s.Args[0], calls, families)
	}
	for _, family := range strings.Fields(s.settings["RestrictAddressFamilies"][0]) {
		allowed[family] = true
	}
	for _, used := range slices.Concat(calls, families) {
		if !allowed[used] {
			s.t.Errorf("%s uses %s, which its unit forbids", s.Args[0], used)
		}
	}
}

// systemCalls expands systemd's groups, which may hold other groups.
func systemCalls(t testing.TB, names []string) (calls []string) {
	for _, name := range names {
		if !strings.HasPrefix(name, "@") {
			calls = append(calls, name)
			continue
		}
		listing := succeeds(t, exec.Command(testenv.Tool(t, "systemd-analyze"), "syscall-filter", name))
		calls = append(calls, systemCalls(t, check.FirstGroups(`(?m)^ +([@\w-]+)$`, listing))...)
	}
	return calls
}
