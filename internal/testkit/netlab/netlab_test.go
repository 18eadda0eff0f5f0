package netlab

import (
	"slices"
	"strings"
	"syscall"
	"testing"
)

func TestParsePings(t *testing.T) {
	for output, want := range map[string]Pings{
		"5 packets transmitted, 3 received, 40% packet loss, time 812ms":          {5, 3, 0},
		"5 packets transmitted, 5 received, +2 duplicates, 0% packet loss":        {5, 5, 2},
		"2 packets transmitted, 0 received, +2 errors, 100% packet loss":          {2, 0, 0},
		"4 packets transmitted, 4 packets received, 1 duplicates, 0% packet loss": {4, 4, 1},
	} {
		if got, ok := parsePings(output); !ok || got != want {
			t.Errorf("%q: got %+v, want %+v", output, got, want)
		}
	}
	if _, ok := parsePings("ping: connect: Network is unreachable"); ok {
		t.Error("an error was read as a summary")
	}
}

func TestGatewayKeepsItsMACAddressAsHostsJoin(t *testing.T) {
	lab := New(t)
	network := lab.Network("192.0.2.254/24")
	address := func() string { return lab.Router().Run("cat", "/sys/class/net/"+network.bridge+"/address") }
	before := address()
	network.Host("a", "192.0.2.1/24")
	if after := address(); after != before {
		t.Errorf("the address changed from %q to %q", before, after)
	}
}

func TestHostsReachEachOtherThroughTheRouter(t *testing.T) {
	lab := New(t)
	a := lab.Network("192.0.2.254/24", "2001:db8:1::fe/64").Host("a", "192.0.2.1/24", "2001:db8:1::1/64")
	b := lab.Network("198.51.100.254/24", "2001:db8:2::fe/64").Host("b", "198.51.100.1/24", "2001:db8:2::1/64")
	for _, target := range []string{"198.51.100.1", "2001:db8:2::1"} {
		if got := a.Ping(target, 2); got != (Pings{Sent: 2, Received: 2}) {
			t.Errorf("ping %s: %+v", target, got)
		}
	}
	if routes := lab.Router().IP("route show") + lab.Router().IP("-6 route show"); strings.Contains(routes, "default") {
		t.Errorf("the router has a way out:\n%s", routes)
	}

	listener := b.ListenTCP("198.51.100.1:80")
	conn, err := a.DialContext(t.Context(), "tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if from := conn.LocalAddr().String(); !strings.HasPrefix(from, "192.0.2.1:") {
		t.Errorf("dialled from %s", from)
	}
	// The same port is free in each host.
	a.ListenUDP("0.0.0.0:4341")
	b.ListenUDP("0.0.0.0:4341")
}

func TestProcessesEndWithTheTest(t *testing.T) {
	New(t)
	var left *Process
	t.Run("lab", func(t *testing.T) {
		h := New(t).Host("a")
		left = h.Start("sleep", "60")
		p := h.Start("sh", "-c", "trap 'exit 3' TERM; echo ready; while :; do sleep 0.02; done")
		p.WaitOutput("ready")
		p.Signal(syscall.SIGTERM)
		if code := p.Wait(); code != 3 {
			t.Errorf("status %d, want 3", code)
		}
	})
	if left != nil && !left.Ended() {
		t.Error("a process outlived its test")
	}
}

func TestBlockDropsWhatATapStillSees(t *testing.T) {
	t.Parallel()
	gateway := New(t).Host("gateway")
	host, device := gateway.Behind("host", []string{"192.0.2.1/24"}, []string{"192.0.2.2/24"})
	tap := gateway.Tap(device)
	gateway.Block("icmp type echo-request icmp sequence 2")
	pinger := host.StartPing("192.0.2.1")
	waitFor(t, "three answers", func() bool { return len(pinger.Answered()) >= 3 })
	if got := pinger.Answered()[:3]; !slices.Equal(got, []int{1, 3, 4}) {
		t.Errorf("pings %v were answered, want 1, 3 and 4", got)
	}
	const icmp = 14 + 20
	if !slices.ContainsFunc(tap.Frames(), func(f Frame) bool {
		return !f.Outgoing && len(f.Bytes) > icmp+8 && f.Bytes[icmp] == 8 && f.Bytes[icmp+7] == 2
	}) {
		t.Error("the tap did not see the blocked ping")
	}
	gateway.Unblock()
	if got := host.Ping("192.0.2.1", 2, "-i", "0.01"); got.Received != 2 {
		t.Errorf("after Unblock: %+v", got)
	}
}

func TestTapKeepsTheVLANTag(t *testing.T) {
	t.Parallel()
	a := New(t).Host("a")
	b, device := a.Behind("b", nil, nil)
	tap := b.Tap("eth0")
	frame := []byte("\x02bbbbb\x02aaaaa\x81\x00\xa0\x0a\x88\xb5 a tagged frame")
	a.Tap(device).Send(frame)
	waitFor(t, "the frame", func() bool {
		return slices.ContainsFunc(tap.Frames(), func(f Frame) bool { return slices.Equal(f.Bytes, frame) })
	})
}
