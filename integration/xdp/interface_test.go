package xdp_test

import (
	"bytes"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

func (l *lab) configure(device string) {
	l.server.IP("link set %s up", device)
	l.server.IP("address replace 192.0.2.1/24 dev %s", device)
	l.server.IP("route replace default via 192.0.2.254")
}

func (l *lab) waitForStarts(count int) {
	l.t.Helper()
	check.Eventually(l.t, "the queues to be opened", func() bool {
		return strings.Count(l.Stderr.String(), "serving by AF_XDP") == count
	})
}

func TestInterfaceThatGoesDownOrChangesItsMTUIsServedAgain(t *testing.T) {
	l := newXDPLab(t)
	l.relaysByXDP(0, 1400)
	l.server.IP("link set eth0 down")
	l.configure("eth0")
	l.recovers(0, 1400)
	l.relaysByXDP(0, 1400)

	// At this size the queues must not be in zero-copy mode.
	l.server.IP("link set eth0 mtu 3000")
	l.waitForStarts(2)
	l.relaysByXDP(0, 1400)
}

func TestInterfaceThatLeftAndCameBackUnseenIsServedAgain(t *testing.T) {
	l := newXDPLab(t)
	l.Signal(syscall.SIGSTOP)
	elsewhere := l.net.Host("elsewhere")
	l.server.MoveDevice("eth0", elsewhere)
	elsewhere.MoveDevice("eth0", l.server)
	l.configure("eth0")
	l.Signal(syscall.SIGCONT)
	l.recovers(0, 100)
	l.waitForStarts(2)
	l.relaysByXDP(0, 100)
}

func TestInterfaceThatJoinsABridgeIsGivenUp(t *testing.T) {
	l := newXDPLab(t)
	l.server.IP("link add br0 up type bridge")
	l.server.IP("link set eth0 master br0")
	l.WaitFor("it belongs to a bridge")
	if l.hasProgram() {
		t.Error("the program is still attached")
	}
}

func TestReceiveQueueWithoutASendQueueAnswersByTheSockets(t *testing.T) {
	l := newLab(t)
	l.server.IP("link add wide0 numrxqueues 4 numtxqueues 1 type veth peer name wide1 numrxqueues 4 numtxqueues 4")
	l.server.MoveDevice("wide1", l.customer)
	l.server.IP("link set wide0 up")
	l.customer.IP("link set wide1 up")
	l.server.AddAddress("wide0", "198.18.0.1/24")
	l.customer.AddAddress("wide1", "198.18.0.3/24")
	l.customer.IP("route add 192.0.2.1 via 198.18.0.1")
	l.etrs[0] = udptest.Listen(t, program.Inside(l.customer), rawlisp.At("198.18.0.3", rawlisp.DataPort))
	l.serve("xdp: {interfaces: [wide0]}")
	l.status("wide0 in native mode, queues 4")
	l.recovers(0, 100)
	// The ports spread the packets over the queues.
	for port := range uint16(64) {
		l.itr = udptest.Listen(t, program.Inside(l.customer), rawlisp.At("192.0.2.2", 10000+port))
		l.relays(0, 100)
	}
	if l.Metric(sentByXDP) == 0 {
		t.Error("the first queue has sent nothing")
	}
}

func TestFrameThatTheInterfaceDropsIsCounted(t *testing.T) {
	l := newXDPLab(t)
	l.relaysByXDP(1, 100)
	// What arrives in IPv4 still fits, and what leaves in IPv6 does not.
	l.net.Router().IP("link set %s mtu 1480", l.serverPort())
	check.Eventually(t, "a drop to be counted", func() bool {
		l.itr.Send(relay, packet(1, 1452))
		return l.Metric(program.DropSeries("transport", "send_failed")) > 0
	})
}

// A driver may reset its card for each program that comes or goes, and that is a change which brings on the next try.
func TestProgramStaysWhileTheQueuesCannotBeOpened(t *testing.T) {
	l := newLab(t)
	l.serveWith([]string{"CAP_BPF", "CAP_NET_ADMIN"})
	l.status("eth0 is ON SOCKETS", "opening an AF_XDP socket")
	if !l.hasProgram() {
		t.Error("the program was detached")
	}
	l.relays(0, 100)
}

func TestDatagramsThatANeighbourSentAsOneArriveApart(t *testing.T) {
	t.Run("native", func(t *testing.T) { newXDPLab(t).relaysSegments() })
	t.Run("generic", func(t *testing.T) {
		l := newLab(t)
		l.bridge()
		l.serve("xdp: {interfaces: [br0]}")
		l.relaysSegments()
	})
}

// relaysSegments sends three packets in one buffer, which stays whole between namespaces (UDP GSO).
func (l *lab) relaysSegments() {
	const udpSegment, size, count = 103, 100, 3
	l.recovers(0, size)
	conn := l.customer.ListenUDP("192.0.2.2:0")
	file := check.Must(conn.File())
	defer file.Close()
	check.NoError(l.t, syscall.SetsockoptInt(int(file.Fd()), syscall.IPPROTO_UDP, udpSegment, size))
	check.Must(conn.WriteToUDPAddrPort(bytes.Repeat(packet(0, size), count), relay))
	for range count {
		got := l.etrs[0].Receive().Payload
		if len(got) != size {
			l.t.Fatalf("got %d bytes, want %d", len(got), size)
		}
	}
}
