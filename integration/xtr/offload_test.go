package xtr_test

import (
	"net"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/tshark"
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
		_, tcp, _ := strings.Cut(reading, "Transmission Control Protocol")
		// One checksum in 65,536 is zero, which we write in its other form, as the kernel does.
		isZero := strings.Contains(tcp, "Checksum: 0xffff")
		if !isZero && (tshark.Flawed(reading) || !strings.Contains(tcp, "[Checksum Status: Good]")) {
			t.Fatalf("tshark read:\n%s", reading)
		}
	}
}

func TestRouterThatSendsFromTheDataPortGetsNoRuns(t *testing.T) {
	const size = 1 << 20
	l := xtrlab.New(t)
	a := l.UnrecordedRouter(xtrlab.SiteA, xtrlab.Assisted).Up()
	b := l.UnrecordedRouter(xtrlab.SiteB, xtrlab.Assisted).Up()
	client, server, _ := xtrlab.Connect(t, a.LAN(), b.LAN().ListenTCP(b.LANHosts[0]+":80"))
	a.Learns(b.Prefixes[0], "relay")
	framesFor := func() int {
		before := deviceCount(b, "eth0", "rx")
		xtrlab.Transfer(t, client, server, size)
		return deviceCount(b, "eth0", "rx") - before
	}
	inRuns := framesFor()
	stray := pcap.Frame{Src: rawlisp.At(xtrlab.RLOCB, rawlisp.DataPort), Dst: rawlisp.At(xtrlab.RLOCA, rawlisp.DataPort), Payload: []byte{0}}
	check.NoError(t, b.Host.Enter(func() error {
		raw, err := net.DialIP("ip4:udp", nil, &net.IPAddr{IP: net.ParseIP(xtrlab.RLOCA)})
		if err != nil {
			return err
		}
		defer raw.Close()
		_, err = raw.Write(stray.Packet()[20:])
		return err
	}))
	a.WaitMetric(xtrlab.Drops("malformed"), 1)
	singly := framesFor()
	if inRuns >= size/1464 || singly < size/1464 {
		t.Errorf("%d frames came at first, and %d afterwards", inRuns, singly)
	}
}
