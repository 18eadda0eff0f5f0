package relay

import (
	"testing"

	"github.com/lispms/lispms/authz"
	"github.com/lispms/lispms/lisp"
)

func BenchmarkHandlePackets(b *testing.B) {
	r := newBench(b, authz.Subscriber{})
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
