package xtr_test

import (
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/tshark"
	"github.com/lispms/lispms/internal/testkit/udptest"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// deviceCount returns how many packets, large or small, the kernel has counted on a device as "rx" or "tx".
func deviceCount(x *xtrlab.Router, device, direction string) int {
	pattern := regexp.MustCompile(`"` + direction + `":\{"bytes":\d+,"packets":(\d+)`)
	return check.Must(strconv.Atoi(pattern.FindStringSubmatch(x.Host.IP("-json -stats link show %s", device))[1]))
}

func TestTCPCrossesTheDevicesInLargePacketsAndCountsAsSegments(t *testing.T) {
	const size = 4 << 20
	xtrlab.EachFamily(t, func(t *testing.T, l *xtrlab.Lab, inner int) {
		a := l.UnrecordedRouter(xtrlab.SiteA, xtrlab.Assisted).Up()
		b := l.UnrecordedRouter(xtrlab.SiteB, xtrlab.Assisted).Up()
		client, server, _ := xtrlab.Connect(t, a.LAN(), b.LAN().ListenTCP(rawlisp.At(b.LANHosts[inner], 80).String()))
		a.Learns(b.Prefixes[inner], "relay")
		xtrlab.Transfer(t, client, server, size)
		check.Eventually(t, "both routers to count each segment", func() bool {
			sent := a.Metric(xtrlab.Packets("direct")) + a.Metric(xtrlab.Packets("relay"))
			return sent > size/1464 && sent == b.Metric(xtrlab.Packets("decapsulated"))
		})
		read, written := deviceCount(a, "lisp0", "tx"), deviceCount(b, "lisp0", "rx")
		if max(read, written) > size/1464*2/3 {
			t.Errorf("the routers read %d packets and wrote %d, so hardly any large ones", read, written)
		}
		if deviceCount(b, "eth0", "rx") >= size/1464 {
			t.Error("the link has carried no runs of datagrams")
		}

		// The path narrows in the middle of the stream.
		a.Host.IP("route add %s dev eth0 mtu 1400", b.RLOCs[l.Outer])
		xtrlab.Transfer(t, client, server, size)
		if a.Metric(xtrlab.Drops("too_big")) == 0 || a.Metric(xtrlab.Sent("icmp")) == 0 {
			t.Error("the source was not told to send smaller segments")
		}
	})
}

func TestTsharkAcceptsOurSegments(t *testing.T) {
	l := xtrlab.New(t)
	a, b := l.Pair(xtrlab.Assisted)
	for inner, host := range b.Hosts {
		client, server, _ := xtrlab.Connect(t, a.Host, b.Host.ListenTCP(rawlisp.At(host, 80).String()))
		a.Learns(b.Prefixes[inner], "relay")
		xtrlab.Transfer(t, client, server, 100_001)
	}
	var frames []pcap.Frame
	for _, sent := range a.SentTo(xtrlab.RLOCB, rawlisp.DataPort) {
		frames = append(frames, sent.Frame)
	}
	if len(frames) < 140 || deviceCount(a, "lisp0", "tx") >= len(frames) {
		t.Fatalf("%d segments came of %d packets", len(frames), deviceCount(a, "lisp0", "tx"))
	}
	for _, reading := range tshark.Dissect(t, frames) {
		// The payload is random, and now and then looks like malformed HTTP.
		headers, _, _ := strings.Cut(reading, "TCP payload (")
		_, tcp, _ := strings.Cut(headers, "Transmission Control Protocol")
		// One checksum in 65,536 is zero, which we write in its other form, as the kernel does.
		isZero := strings.Contains(tcp, "Checksum: 0xffff")
		if !isZero && (tshark.Flawed(headers) || !strings.Contains(tcp, "[Checksum Status: Good]")) {
			t.Fatalf("tshark read:\n%s", reading)
		}
	}
}

// Open Overlay Router reads a raw socket, where a run that has crossed a veth pair is one datagram.
func TestOORGetsEveryPacketOfABurstAndOfAStream(t *testing.T) {
	testenv.Peer(t, "OOR_BIN")
	const burst = 20
	l := xtrlab.New(t)
	a := l.UnrecordedRouter(xtrlab.SiteA, xtrlab.Assisted).Up()
	b := l.OOR(xtrlab.SiteB, oor.Options{ProxyReply: true, ProxyETR: true})
	from := a.Socket()
	to := udptest.Listen(t, program.Inside(b.Host), rawlisp.At(xtrlab.HostB, 9))
	from.Send(to.Local, []byte("first"))
	to.Receive()
	a.Learns(xtrlab.PrefixB, "relay")

	// OOR has sent no data so far. The burst waits in the device, and is read as one batch.
	a.Signal(syscall.SIGSTOP)
	for range burst {
		from.Send(to.Local, []byte("burst"))
	}
	a.Signal(syscall.SIGCONT)
	for range burst {
		to.Receive()
	}

	for _, host := range b.Hosts {
		client, server, _ := xtrlab.Connect(t, a.Host, b.Host.ListenTCP(rawlisp.At(host, 80).String()))
		xtrlab.Transfer(t, client, server, 4<<20)
		xtrlab.Transfer(t, server, client, 4<<20)
	}
}
