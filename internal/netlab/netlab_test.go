package netlab

import (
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
