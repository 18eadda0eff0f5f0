package relay

import (
	"net/netip"
	"testing"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/internal/mapclient/probe"
	"github.com/lispms/lispms/lisp"
)

func BenchmarkHandlePackets(b *testing.B) {
	r := newBench(b, authz.Subscriber{})
	prober := probe.New(probe.Config{DB: r.cfg.DB, Source: anySource, Budget: 10}, r.now)
	r.cfg.Prober = prober
	r.handle(implicitRequest(1, [4]byte{10, 0, 0, 1}))
	prober.Tick(r.now, &r.out)
	in := make([]lisp.Datagram, 64)
	for i := range in {
		in[i] = lisp.Datagram{Payload: implicitRequest(1, [4]byte{10, 0, 0, byte(i)}), Remote: itr, Plane: lisp.DataPlane}
	}
	for b.Loop() {
		for i := range in {
			copy(in[i].Payload, []byte{0xa0, 0, 0, 1}) // Handle has rewritten the header
		}
		r.out.Reset()
		r.worker.Handle(in, r.now, &r.out)
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(in)), "ns/packet")
}

func anySource(netip.AddrPort, netip.Addr) (netip.AddrPort, bool) { return netip.AddrPort{}, true }
