package xtrlab

import (
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
)

// WantAllPings demands five answers to five pings, none twice.
func WantAllPings(t testing.TB, from *netlab.Host, target string, options ...string) {
	t.Helper()
	want := netlab.Pings{Sent: 5, Received: 5}
	got := from.Ping(target, want.Sent, append([]string{"-W", "5"}, options...)...)
	if got != want {
		t.Fatalf("ping %s: got %+v, want %+v", target, got, want)
	}
}

// PingUntilAnswered loses what it must, and then demands that nothing more is lost.
func PingUntilAnswered(t testing.TB, from *netlab.Host, target string, options ...string) {
	t.Helper()
	check.Eventually(t, "an answer from "+target, func() bool {
		return from.Ping(target, 1, append([]string{"-W", "0.2"}, options...)...).Received > 0
	})
	WantAllPings(t, from, target, append([]string{"-i", "0.05"}, options...)...)
}

// WantNoneLost waits for more answers, and demands one for each ping up to them.
func WantNoneLost(t testing.TB, pinger netlab.Pinger) {
	t.Helper()
	count := len(pinger.Answered()) + 20
	// The last ten are a margin for answers that overtake each other.
	check.Eventually(t, "more answers", func() bool { return len(pinger.Answered()) >= count+10 })
	for i, number := range pinger.Answered()[:count] {
		if number != i+1 {
			t.Fatalf("ping %d was lost or ping %d answered twice: %v", i+1, i, pinger.Answered())
		}
	}
}
