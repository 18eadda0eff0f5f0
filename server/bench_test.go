package server

import (
	"net/netip"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/lispms/lispms/authz"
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

// BenchmarkNewPrefixes registers a million /28s in scattered order, 20 to a message and 32 messages
// to a write. Run it with -benchtime 1x -cpu 1.
func BenchmarkNewPrefixes(b *testing.B) {
	const prefixes, perMessage, perWrite = 1_000_000, 20, 32
	s := newBench(b)
	edit := s.cfg.Authority.Policy().Edit()
	space := authz.Prefix{EID: lisp.MustParseEID("10.0.0.0/8"), MoreSpecifics: true}
	site := authz.Site{Name: "b", MaxPrefixes: prefixes, Keys: []authz.Key{{Secret: secret}}, Prefixes: []authz.Prefix{space}}
	if err := edit.PutSite(site); err != nil {
		b.Fatal(err)
	}
	s.cfg.Authority.SetPolicy(edit.Commit())

	var messages []lisp.Datagram
	for first := 0; first < prefixes; first += perMessage {
		messages = append(messages, register(3, 10, func(m *lisp.MapRegister) {
			m.Records = slices.Repeat(m.Records, perMessage)
			for i := range m.Records {
				m.Records[i].EID = scattered(first + i)
			}
		}))
	}
	b.ReportAllocs()
	b.ResetTimer()
	began := processorTime()
	for batch := range slices.Chunk(messages, perWrite) {
		s.now = s.now.Add(time.Second) // keeps within the rate limit
		s.handle(batch...)
		s.commit()
	}
	if s.cfg.DB.Snapshot().Len() != prefixes {
		b.Fatalf("the table has %d prefixes; drops: %v", s.cfg.DB.Snapshot().Len(), s.Stats().Drops)
	}
	b.ReportMetric(prefixes/b.Elapsed().Seconds(), "prefixes/s")
	b.ReportMetric(float64(processorTime()-began)/prefixes, "cpu-ns/prefix")
}

// scattered returns each /28 of 10.0.0.0/8 once, far from the one before.
func scattered(n int) lisp.EID {
	host := uint32(n) * 2654435761 % (1 << 20) << 4
	return lisp.AddrEID(0, netip.AddrFrom4([4]byte{10, byte(host >> 16), byte(host >> 8), byte(host)})).Truncate(28)
}

func processorTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // fails only for a bad argument
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func anySource(netip.AddrPort, netip.Addr) (netip.AddrPort, bool) { return netip.AddrPort{}, true }
