package upgrade_test

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

func TestXDPServesAgainAfterAFailedExec(t *testing.T) {
	t.Parallel()
	network := netlab.New(t).Network("192.0.2.254/24")
	server := install(t, program.Inside(network.Host("server", "192.0.2.1/24")).Serve(t, "", rig.XDP))
	sender := udptest.Listen(t, program.Inside(network.Host("itr", "192.0.2.2/24")), rawlisp.At("192.0.2.2", rawlisp.DataPort))
	server.shell(failingExec)
	server.refuses("permission denied")

	const received = "lispms_xdp_received_total"
	before := server.Metric(received)
	check.Eventually(t, "a frame to arrive by AF_XDP", func() bool {
		sender.Send(rawlisp.At("192.0.2.1", rawlisp.DataPort), []byte("any datagram"))
		return server.Metric(received) > before
	})
}
