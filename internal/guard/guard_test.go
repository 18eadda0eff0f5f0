package guard

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

func faultyHandler(out *lisp.Batch) {
	out.Add(lisp.Datagram{Payload: []byte("half")})
	panic("the cause")
}

func TestPanicTakesBackOnlyItsOwnOutputAndIsLoggedOnceASecond(t *testing.T) {
	var log strings.Builder
	g := Guard{Log: slog.New(slog.NewTextHandler(&log, nil))}
	var out lisp.Batch
	start := time.Now()
	for n := range 25 {
		now := start.Add(time.Duration(n) * 100 * time.Millisecond)
		if p := g.Run(now, &out, func() { out.Add(lisp.Datagram{}) }); p != nil {
			t.Fatalf("a handler that returned gave %v", p)
		}
		if p := g.Run(now, &out, func() { faultyHandler(&out) }); p == nil || p.Cause != "the cause" {
			t.Fatalf("a handler that panicked gave %v", p)
		}
		if len(out.Datagrams) != n+1 || out.Datagrams[n].Payload != nil {
			t.Fatalf("after round %d the batch is %v", n, out.Datagrams)
		}
	}
	for _, part := range []string{"the cause", "guard.faultyHandler"} {
		if got := strings.Count(log.String(), part); got != 3 {
			t.Errorf("%q was logged %d times in 2.4 s, want 3:\n%s", part, got, &log)
		}
	}
}

func TestRunDoesNotAllocate(t *testing.T) {
	var g Guard
	calls := 0
	if n := testing.AllocsPerRun(10, func() { g.Run(time.Time{}, nil, func() { calls++ }) }); n != 0 || calls != 11 {
		t.Errorf("%v allocations in %d calls", n, calls)
	}
}
