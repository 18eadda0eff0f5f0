package xtr_test

import (
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/program"
)

func TestOORAnswersTheServersProbesAndItsDeathIsShown(t *testing.T) {
	network, host := oorNetwork(t)
	server := serveOORSites(t, host)
	options := oor.Options{ProxyETR: true}
	a := oor.SiteA.Start(t, network, options)
	b := oor.SiteB.Start(t, network, options)
	a.WantPings(t, b, 5)
	server.WaitMetric(`lispms_probed_locators{state="answering"}`, 2)
	b.Process.Kill()
	server.WaitMetric(`lispms_probed_locators{state="stopped"}`, 1)

	operator := program.Operator{T: t, On: program.Machine{Command: host.Command, Enter: host.Enter}, Dir: server.Dir}
	operator.Run(0, "site show b", b.RLOC+" (stopped)", "none of its locators answers probes")
	operator.Run(0, "site show a", a.RLOC+" (answering)")
	operator.Run(0, "site list", "up, unreachable")
	operator.Run(0, "mapping show "+b.Prefixes[0], "stopped")
	explain := strings.Join([]string{"explain --from", a.RLOC, "--to", b.Hosts[0]}, " ")
	operator.Run(0, explain, b.RLOC+" has stopped answering probes")
}
