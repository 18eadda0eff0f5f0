package rig

import (
	"flag"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/program"
)

// OnXDP moves every rig from loopback to a link between namespaces, where the server uses AF_XDP.
var OnXDP = flag.Bool("xdp", false, "serve the rigs by AF_XDP")

// XDP is the setting that does so.
const XDP = "\nxdp: {interfaces: [eth0]}\n"

// inNamespace also lets the admin listener have the rig's address, which is no longer loopback.
const inNamespace = XDP + "admin: {allow_plain_http: true}\n"

// startOnXDP gives the server the addresses that it listens on, and the routers all others of the block.
func startOnXDP(t testing.TB, config string) *Rig {
	t.Helper()
	r := &Rig{T: t, Block: "192.0.2."}
	link := netlab.New(t).Network()
	server := link.Host("server")
	routers := link.Host("routers", r.IP(2)+"/24")
	routers.IP("route add local %s/24 dev lo", r.IP(0))
	for _, number := range check.FirstGroups(`(?:"|: |\[)@(\d+):\d`, firstLine(config)) {
		server.AddAddress("eth0", r.Block+number+"/24")
		routers.IP("route add %s dev eth0 table local", r.Block+number)
	}
	r.Routers = program.Inside(routers)
	r.Daemon = program.Inside(server).Serve(t, r.IP(1)+":8342", r.Expand(config)+inNamespace)
	r.WantXDP()
	return r
}

func firstLine(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	return line
}

// WantXDP demands that the server has not fallen back to sockets.
func (r *Rig) WantXDP() {
	r.T.Helper()
	r.WaitMetric(`lispms_xdp_queues{interface="eth0",mode="native"}`, 1)
}
