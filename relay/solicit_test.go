package relay

import (
	"net/netip"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

const publicHost = "11.0.0.1"

// newMovedBench has a public site that was behind a NAT, which ITRs may remember for a minute.
func newMovedBench(t *testing.T) *bench {
	b := newBench(t, authz.Subscriber{})
	b.registerAt(t, authz.Site{}, lisp.MustParseEID("11.0.0.0/8"), lisp.Locator{Addr: etr.Addr(), Reachable: true})
	b.cfg.Authority.NoteRTR(b.cfg.Authority.Policy().Site("b"), b.now.Add(time.Minute))
	return b
}

// byMapping is a packet that asks for no Unsolicited Map-Reply.
func byMapping(from netip.AddrPort, source, destination string) lisp.Datagram {
	d := tunnelled(from, source, destination)
	clear(d.Payload[:lisp.DataHeaderLen])
	return d
}

// solicited returns the SMR that a packet causes, or nil.
func (b *bench) solicited(t *testing.T, d lisp.Datagram) *lisp.MapRequest {
	t.Helper()
	for _, sent := range b.send(t, d) {
		var m lisp.MapRequest
		if sent.Remote == netip.AddrPortFrom(d.Remote.Addr(), lisp.ControlPort) && m.Decode(sent.Payload) == nil && m.Solicit {
			return &m
		}
	}
	return nil
}

func TestITRIsSolicitedWhenASiteHasLeftItsNAT(t *testing.T) {
	for from, relayed := range map[netip.AddrPort]uint64{stranger: 0, itr: 1} {
		b := newMovedBench(t)
		m := b.solicited(t, byMapping(from, "10.0.0.1", publicHost))
		if m == nil || m.SourceEID != lisp.MustParseEID(publicHost+"/32") || m.Queries[0].EID != lisp.MustParseEID("10.0.0.1/32") {
			t.Fatalf("%s got %+v", from, m)
		}
		if b.Stats().Packets != relayed {
			t.Errorf("%d packets of %s were relayed", b.Stats().Packets, from)
		}
	}
}

func TestSMRsComeOnceASecondWhileTheRTRMayBeCached(t *testing.T) {
	b := newMovedBench(t)
	for i, step := range []struct {
		wait time.Duration
		want bool
	}{{0, true}, {900 * time.Millisecond, false}, {200 * time.Millisecond, true}, {time.Minute, false}} {
		b.now = b.now.Add(step.wait)
		got := b.solicited(t, byMapping(stranger, "10.0.0.1", publicHost)) != nil
		if got != step.want {
			t.Errorf("step %d: solicited is %t", i, got)
		}
	}
}

func TestNoSMRWhereTheMappingIsNotStale(t *testing.T) {
	for name, d := range map[string]lisp.Datagram{
		"to a site that was never behind a NAT": byMapping(stranger, "10.0.0.1", "10.0.0.2"),
		"to a site that still is":               byMapping(stranger, "10.0.0.1", first.host()),
		"from behind a NAT":                     byMapping(outbound, first.host(), publicHost),
		"for an implicit Map-Request":           tunnelled(itr, "10.0.0.1", publicHost),
	} {
		b := newMovedBench(t)
		b.bind(t, first, authz.Subscriber{}, first.registration())
		b.cfg.Authority.NoteRTR(b.cfg.Authority.Policy().Site(first.name()), b.now.Add(time.Minute))
		if b.solicited(t, d) != nil {
			t.Error("an SMR ", name)
		}
	}
}

func TestSMRDoesNotAllocate(t *testing.T) {
	b := newMovedBench(t)
	in := []lisp.Datagram{byMapping(stranger, "10.0.0.1", publicHost)}
	allocations := testing.AllocsPerRun(20, func() {
		b.now = b.now.Add(time.Second)
		b.out.Reset()
		b.worker.Handle(in, b.now, &b.out)
	})
	if allocations != 0 || len(b.out.Datagrams) != 1 {
		t.Errorf("%v allocations for %d messages", allocations, len(b.out.Datagrams))
	}
}
