package speed_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/tool/bench"
)

// These tests are not parallel, since a new receive thread is known only by being new.

func TestPlayerChecksEveryAnswer(t *testing.T) {
	const questions = 100
	space := netip.MustParsePrefix(comparedSpace)
	c := newContender(t, newTestbed(t, questions), "server")
	c.options.Table = check.Must(bench.NewTable(space, 28, 100))
	c.options.Window = 8
	// A turn ends with its last answer.
	c.options.Duration = check.Patience
	c.options.Timeout = check.Patience
	server := c.startLispms(t, "")
	c.run(t, load{kind: bench.Register})
	server.WaitMetric("lispms_mappings", 100)

	for _, l := range []load{{kind: bench.Resolve}, {kind: bench.Forward, rate: 20_000}, {kind: bench.FirstPacket}} {
		r := c.run(t, l)
		if r.Sent != questions || r.Answered != questions || r.Stray != 0 || r.P50 <= 0 {
			t.Errorf("%+v: %+v", l, r)
		}
	}

	// The same hosts are asked for, and other prefixes expected.
	c.options.Table = check.Must(bench.NewTable(space, 29, 1))
	r := c.run(t, load{kind: bench.Resolve})
	if r.Wrong != questions || r.Answered != 0 || !strings.Contains(r.FirstWrong, "10.0.0.0/28") {
		t.Errorf("with wrong answers: %+v", r)
	}
}

func TestBenchLoadsByAFXDP(t *testing.T) {
	c := newContender(t, newTestbed(t, 1), "server")
	o := &c.options
	o.Table = check.Must(bench.NewTable(netip.MustParsePrefix(comparedSpace), 28, 100))
	o.Kind = bench.FirstPacket
	o.Registered = false
	o.Window = 8
	o.Timeout = check.Patience
	c.startLispms(t, "")
	var r bench.Result
	check.NoError(t, c.load.Enter(func() (err error) {
		r, err = bench.Run(t.Context(), *o)
		return err
	}))
	if r.Sent == 0 || r.Answered != r.Sent {
		t.Errorf("%+v", r)
	}
}
