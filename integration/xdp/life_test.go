package xdp_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

func (l *lab) hasProgram() bool { return strings.Contains(l.server.IP("link show eth0"), "xdp") }

func (l *lab) status(texts ...string) {
	l.t.Helper()
	program.Operator{T: l.t, On: l.On, Dir: l.Dir}.Run(0, "status", texts...)
}

// serveWith starts the server with only some capabilities.
func (l *lab) serveWith(capabilities []string) {
	l.t.Helper()
	set := "-all"
	for _, name := range capabilities {
		set += ",+" + strings.ToLower(strings.TrimPrefix(name, "CAP_"))
	}
	confined := program.Inside(l.server)
	confined.Command = func(name string, args ...string) *exec.Cmd {
		return l.server.Command(testenv.Tool(l.t, "setpriv"), append([]string{"--bounding-set=" + set, name}, args...)...)
	}
	l.Daemon = confined.Serve(l.t, "", relaying+rig.XDP)
}

func TestCapabilitiesOfTheDropInAreEnough(t *testing.T) {
	l := newLab(t)
	dropIn := check.Must(os.ReadFile(filepath.Join(testenv.ModuleRoot(t), "deploy/systemd/xdp.conf")))
	l.serveWith(check.FirstGroups(`(CAP_\w+)`, string(dropIn)))
	l.status("eth0 in native mode, queues 1")
	l.relaysByXDP(0, 100)
}

func TestWithoutThePrivilegeItSaysSoAndServesOnSockets(t *testing.T) {
	l := newLab(t)
	l.serveWith(nil)
	l.WaitFor("serving on sockets, without AF_XDP")
	l.status("eth0 is ON SOCKETS", "CAP_BPF")
	l.relays(0, 100)
}

func TestKilledServerLeavesNoProgramAndTheNextTakesOver(t *testing.T) {
	l := newXDPLab(t)
	if !l.hasProgram() {
		t.Fatal("no program is attached")
	}
	l.CrashAndRestart()
	l.WaitMetric(nativeMode, 1)
	l.relaysByXDP(0, 100)
	l.Kill()
	check.Eventually(t, "the program to go", func() bool { return !l.hasProgram() })
}

func TestInterfaceThatAppearsLaterIsTakenWithAllItsQueues(t *testing.T) {
	l := newLab(t).serve("xdp: {interfaces: [late0]}")
	l.status("late0 is ON SOCKETS: there is no such interface")
	for range 2 {
		l.server.IP("link add late0 numrxqueues 3 numtxqueues 3 up type veth peer name late1 numrxqueues 3 numtxqueues 3")
		l.WaitMetric(`lispms_xdp_queues{interface="late0",mode="native"}`, 3)
		l.server.IP("link delete late0")
		l.WaitMetric(`lispms_xdp_queues{interface="late0",mode="native"}`, 0)
	}
}

func TestDriverWithoutXDPGetsTheGenericMode(t *testing.T) {
	l := newLab(t)
	l.bridge()
	l.customer.Run(testenv.Tool(t, "ethtool"), "-K", "eth0", "tx", "off") // as from another machine
	l.serve("xdp: {interfaces: [br0, eth0]}")
	l.status("br0 in generic mode", "eth0 is ON SOCKETS: it belongs to a bridge")
	l.recovers(0, 100)
	l.relaysByXDP(0, 100)
}

func TestUpgradeLosesNothingAndKeepsTheAttachment(t *testing.T) {
	l := newXDPLab(t)
	l.relaysByXDP(0, 100)
	for upgrades := range 2 {
		l.Signal(syscall.SIGUSR2)
		// Several packets are under way at any moment.
		check.Eventually(t, "AF_XDP to serve again", func() bool {
			for range 20 {
				l.itr.Send(relay, packet(0, 100))
			}
			for range 20 {
				l.etrs[0].Receive()
			}
			if !l.hasProgram() {
				t.Fatal("the program was detached")
			}
			return strings.Count(l.Stderr.String(), "serving by AF_XDP") == upgrades+2
		})
		l.WaitMetric(`lispms_upgrades_total{result="ok"}`, upgrades+1)
		l.relaysByXDP(0, 100)
	}
	check.NoError(t, os.WriteFile(l.ConfigFile, []byte(relaying), 0o600))
	l.Signal(syscall.SIGUSR2)
	check.Eventually(t, "the program to go", func() bool {
		l.relays(0, 100)
		return !l.hasProgram()
	})
}
