package deploy_test

import (
	"bytes"
	"debug/elf"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// exampleCustomer admits the router of deploy/xtr.yaml.
const exampleCustomer = `
sites: [{name: a, keys: [{secret: change-me}], prefixes: [{eid: 198.51.100.0/25}]}]
subscribers: [{name: a, rlocs: [192.0.2.2/32]}]
mappings: [{eid: 203.0.113.0/24, locators: [{rloc: 192.0.2.3}]}]
`

// One test, so that the two builds share a warm cache and do not compile side by side.
func TestDeployInstalls(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	t.Run("package", testDebianPackage)
	t.Run("clone", testInstallFromClone)
}

func buildPackage(t *testing.T) string {
	t.Helper()
	checkout, dist := testenv.ModuleRoot(t), t.TempDir()
	script := exec.Command(filepath.Join(checkout, "deploy", "build.sh"), runtime.GOARCH)
	script.Env = append(os.Environ(), "DIST="+dist)
	succeeds(t, script)
	sums := exec.Command("sha256sum", "--check", "SHA256SUMS")
	sums.Dir = dist
	if checked := succeeds(t, sums); strings.Count(checked, ": OK") != 2 {
		t.Errorf("want the sums of a binary and a package:\n%s", checked)
	}
	program := check.Must(os.ReadFile(filepath.Join(dist, "lispms-linux-"+runtime.GOARCH)))
	if check.Must(elf.NewFile(bytes.NewReader(program))).Section(".interp") != nil {
		t.Error("the binary is not static")
	}
	if bytes.Contains(program, []byte("\x00"+filepath.Join(checkout, "cmd"))) {
		t.Error("the binary names the folder that it was built in")
	}
	deb := check.Must(filepath.Glob(filepath.Join(dist, "*.deb")))[0]
	if git, err := os.Stat(filepath.Join(checkout, ".git")); err == nil && git.IsDir() && strings.Contains(filepath.Base(deb), "devel") {
		t.Errorf("%s has no version from git", filepath.Base(deb))
	}
	return deb
}

func (r scratchRoot) dpkg(t *testing.T, args ...string) {
	t.Helper()
	// The folder has no shell for the scripts, and none of the dependencies.
	flags := []string{"--root=" + string(r), "--log=" + r.path("dpkg.log"), "--force-script-chrootless", "--force-depends"}
	succeeds(t, exec.Command("dpkg", append(flags, args...)...))
}

func testDebianPackage(t *testing.T) {
	for _, tool := range []string{"dpkg", "dpkg-deb", "systemd-sysusers", "systemd-analyze", "strace", "setpriv", "unshare", "nft", "kill"} {
		testenv.Tool(t, tool)
	}
	deb, root := buildPackage(t), scratchRoot(t.TempDir())
	check.NoError(t, os.MkdirAll(root.path("var/lib/dpkg"), 0o755))
	root.dpkg(t, "--install", deb)
	link := netlab.New(t).Network()
	provider, customer := link.Host("provider", xtrlab.ProviderIP+"/24"), link.Host("customer", xtrlab.RLOCA+"/24")
	etr := link.Host("etr", xtrlab.RLOCB+"/24").ListenUDP(xtrlab.RLOCB + ":4341")
	outsider := link.Host("outsider", "192.0.2.200/24")
	run := func(args ...string) string { return succeeds(t, root.command(provider, args...)) }

	for _, unit := range []string{"lispms.service", "lispms-xtr.service"} {
		path := "/usr/lib/systemd/system/" + unit
		if complaints := run("systemd-analyze", "verify", "--man=no", path); strings.Contains(complaints, "lispms") {
			t.Errorf("systemd-analyze verify:\n%s", complaints)
		}
		run("systemd-analyze", "security", "--offline=true", "--threshold=25", path)
	}
	if got := run("stat", "-c", "%U:%G %a", "/etc/lispms/lispms.yaml"); got != "root:lispms 640\n" {
		t.Errorf("the configuration is %s", got)
	}

	server := root.startUnit(t, provider, "lispms.service", "127.0.0.1:8342")
	wantClosed(t, server.Daemon)
	run("lispms", "site", "add", "b", "--prefix", "2001:db8:b::/48")

	config := root.path("etc/lispms/lispms.yaml")
	edited := string(check.Must(os.ReadFile(config))) + exampleCustomer
	check.NoError(t, os.WriteFile(config, []byte(edited+"nonsense: true\n"), 0))
	if server.execReload() {
		t.Error("the reload of a bad file succeeded")
	}
	check.NoError(t, os.WriteFile(config, []byte(edited), 0))
	server.execReload()
	server.WaitMetric(`lispms_config_reloads_total{result="ok"}`, 1)

	succeeds(t, root.command(outsider, "lispms", "lig", xtrlab.HostB, "--resolver", xtrlab.ProviderIP))
	loadManualsFirewall(t, provider)
	if root.command(outsider, "lispms", "lig", xtrlab.HostB, "--resolver", xtrlab.ProviderIP, "--timeout", "200ms").Run() == nil {
		t.Error("the firewall let an outsider look up a mapping")
	}
	if rules := provider.Run("nft", "list", "ruleset"); strings.Contains(rules, "counter packets 0 ") {
		t.Errorf("the firewall dropped nothing:\n%s", rules)
	}

	run("install", "-m", "640", "-g", "lispms-xtr", "/usr/share/lispms/examples/xtr.yaml", root.path("etc/lispms/xtr.yaml"))
	customer.AddAddress("lo", xtrlab.HostA)
	// The router must then write to /proc/sys.
	customer.Sysctl("net.ipv4.conf.all.rp_filter", "1")
	router := root.startUnit(t, customer, "lispms-xtr.service", "127.0.0.1:8343")
	wantRelayedTo(t, customer, etr)
	router.execReload()
	router.WaitMetric(`lispms_xtr_config_reloads_total{result="ok"}`, 1)
	for n := range 2 {
		router.Signal(syscall.SIGUSR2)
		server.Signal(syscall.SIGUSR2)
		router.WaitMetric(`lispms_xtr_upgrades_total{result="ok"}`, n+1)
		server.WaitMetric(`lispms_upgrades_total{result="ok"}`, n+1)
	}
	router.wantAmbientCapabilities()
	server.wantAmbientCapabilities()
	router.stopWithinFilters()
	server.stopWithinFilters()

	root.dpkg(t, "--install", deb)
	if string(check.Must(os.ReadFile(config))) != edited {
		t.Error("an upgrade replaced the edited configuration")
	}
	root.dpkg(t, "--purge", "lispms")
	for name, want := range map[string]bool{"usr/bin/lispms": false, "etc/lispms/lispms.yaml": false, "var/lib/lispms/lispms.db": true} {
		if _, err := os.Stat(root.path(name)); (err == nil) != want {
			t.Errorf("after a purge, %s exists: %t", name, err == nil)
		}
	}
}

func wantClosed(t *testing.T, server *program.Daemon) {
	t.Helper()
	metrics := server.Metrics()
	for name, want := range map[string]int{"lispms_sites": 0, "lispms_subscribers": 0, "lispms_mappings": 0, "lispms_db_writable": 1} {
		if got, ok := metrics[name]; !ok || got != want {
			t.Errorf("%s is %d (exported: %t), want %d", name, got, ok, want)
		}
	}
}

func wantRelayedTo(t *testing.T, from *netlab.Host, etr *net.UDPConn) {
	t.Helper()
	check.Must(from.ListenUDP(xtrlab.HostA+":0").WriteToUDPAddrPort([]byte("first"), netip.MustParseAddrPort(xtrlab.HostB+":9")))
	check.NoError(t, etr.SetReadDeadline(time.Now().Add(check.Patience)))
	packet := make([]byte, 1500)
	n, sender, err := etr.ReadFromUDPAddrPort(packet)
	if err != nil || sender.Addr().String() != xtrlab.ProviderIP || !bytes.HasSuffix(packet[:n], []byte("first")) {
		t.Errorf("the ETR got %x from %s: %v", packet[:n], sender, err)
	}
}

func loadManualsFirewall(t *testing.T, host *netlab.Host) {
	t.Helper()
	page := string(check.Must(os.ReadFile(filepath.Join(testenv.ModuleRoot(t), "docs", "operations.md"))))
	file := filepath.Join(t.TempDir(), "lispms.nft")
	check.NoError(t, os.WriteFile(file, []byte(check.FirstGroups("(?s)```nft\n(.*?)```", page)[0]), 0o600))
	host.Run("nft", "-f", file)
}

func testInstallFromClone(t *testing.T) {
	checkout, clone, root := testenv.ModuleRoot(t), t.TempDir(), scratchRoot(t.TempDir())
	if _, err := os.Stat(filepath.Join(checkout, ".git")); err != nil {
		testenv.Missing(t, "needs a git checkout")
	}
	git := testenv.Tool(t, "git")
	succeeds(t, exec.Command(git, "clone", "--quiet", "--depth=1", "file://"+checkout, clone))
	commit := succeeds(t, exec.Command(git, "-C", clone, "describe", "--tags", "--always", "--abbrev=12"))
	install := exec.Command("go", "install", "-C", clone, "-buildvcs=auto", "-trimpath", "./cmd/lispms")
	install.Env = append(os.Environ(), "CGO_ENABLED=0", "GOBIN="+root.path("usr/bin"))
	succeeds(t, install)
	check.NoError(t, os.RemoveAll(clone))
	check.NoError(t, os.MkdirAll(root.path("var/lib"), 0o755))
	succeeds(t, exec.Command("install", "-D", filepath.Join(checkout, "deploy", "packaged.yaml"), root.path("etc/lispms/lispms.yaml")))

	host := netlab.New(t).Host("provider")
	installed := program.Machine{Enter: host.Enter, Command: func(_ string, args ...string) *exec.Cmd {
		return root.command(host, slices.Concat([]string{"/usr/bin/lispms"}, args)...)
	}}
	server := &program.Daemon{On: installed, Admin: "127.0.0.1:8342", Dir: t.TempDir(), Args: []string{"serve", "--config", "/etc/lispms/lispms.yaml"}}
	server.Start(t)
	wantClosed(t, server)
	program.WantPrinted(t, installed.Run(t, "status"), "Sites: 0")
	program.WantPrinted(t, installed.Run(t, "version"), strings.TrimSpace(commit))
}
