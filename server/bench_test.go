package server

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/lispms/lispms/internal/mapclient/probe"
	"github.com/lispms/lispms/lisp"
)

func BenchmarkHandleRequests(b *testing.B) {
	s := newBench(b)
	s.mapTo("203.0.113.0/24", 3, 2, true)
	in := slices.Repeat([]lisp.Datagram{request("203.0.113.7")}, 64)
	prober := probe.New(probe.Config{DB: s.cfg.DB, Source: anySource, Budget: 10}, s.now)
	s.cfg.Prober = prober
	s.handle(in...)
	prober.Tick(s.now, &s.out)
	for b.Loop() {
		s.handle(in...)
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(in)), "ns/request")
}

func BenchmarkHandleRefreshes(b *testing.B) {
	s := newBench(b)
	in := slices.Repeat([]lisp.Datagram{register(3, 10)}, 64)
	s.handle(in[0])
	s.commit()
	for b.Loop() {
		s.handle(in...)
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(in)), "ns/refresh")
}

func anySource(netip.AddrPort, netip.Addr) (netip.AddrPort, bool) { return netip.AddrPort{}, true }
