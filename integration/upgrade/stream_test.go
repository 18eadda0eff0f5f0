package upgrade_test

import (
	"encoding/binary"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
)

const (
	streamInterval = 2 * time.Millisecond
	// maxUnderWay makes a stream wait for a machine that stalls. The default socket buffer holds that many.
	maxUnderWay = 128
)

// stream sends numbered datagrams steadily, and counts how often each number arrives.
type stream struct {
	t        testing.TB
	name     string
	sent     atomic.Int64
	arrivals atomic.Int64
	stop     func()

	mu      sync.Mutex
	arrived map[uint32]int
}

// route says how a stream's numbers travel.
type route struct {
	from, to *net.UDPConn
	// next returns the datagram for a number, and where it goes.
	next func(n uint32) ([]byte, netip.AddrPort)
	// numberAt is where the number is in what arrives. A negative offset counts from the end.
	numberAt int
}

func listen(t testing.TB, on program.Machine, at netip.AddrPort) (conn *net.UDPConn) {
	t.Helper()
	check.NoError(t, on.Enter(func() (err error) {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(at))
		return err
	}))
	check.NoError(t, conn.SetReadBuffer(4<<20))
	t.Cleanup(func() { conn.Close() })
	return conn
}

// repeat calls step at intervals until stop is called, or the test ends.
func repeat(t testing.TB, interval time.Duration, step func()) (stop func()) {
	done := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(interval):
				step()
			}
		}
	})
	stop = sync.OnceFunc(func() {
		close(done)
		running.Wait()
	})
	t.Cleanup(stop)
	return stop
}

func startStream(t testing.TB, name string, r route) *stream {
	t.Helper()
	s := &stream{t: t, name: name, arrived: map[uint32]int{}}
	go s.receive(r)
	s.stop = repeat(t, streamInterval, func() {
		if s.sent.Load()-s.arrivals.Load() < maxUnderWay {
			s.send(r)
		}
	})
	s.flows()
	return s
}

func (s *stream) send(r route) {
	if _, err := r.from.WriteToUDPAddrPort(r.next(uint32(s.sent.Add(1)))); err != nil {
		s.t.Errorf("%s: %v", s.name, err)
	}
}

func (s *stream) receive(r route) {
	buffer := make([]byte, 2048)
	for {
		size, err := r.to.Read(buffer)
		if err != nil {
			return
		}
		s.mu.Lock()
		s.arrived[binary.BigEndian.Uint32(buffer[(size+r.numberAt)%size:])]++
		s.mu.Unlock()
		s.arrivals.Add(1)
	}
}

// flows waits for some more arrivals.
func (s *stream) flows() {
	s.t.Helper()
	before := s.arrivals.Load()
	check.Eventually(s.t, s.name+" to flow", func() bool { return s.arrivals.Load() >= before+10 })
}

// wantEachOnce ends the stream, and demands that nothing was lost or doubled.
func (s *stream) wantEachOnce() {
	s.t.Helper()
	s.flows()
	s.stop()
	deadline := time.Now().Add(check.Patience)
	for s.arrivals.Load() < s.sent.Load() && time.Now().Before(deadline) {
		time.Sleep(time.Millisecond)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if sent := s.sent.Load(); int64(len(s.arrived)) != sent || s.arrivals.Load() != sent {
		s.t.Errorf("%s: of %d sent, %d arrived in %d datagrams", s.name, sent, len(s.arrived), s.arrivals.Load())
	}
}

// staysReady demands that /readyz answers 200 every time, until stop is called.
func staysReady(t testing.TB, d *program.Daemon) (stop func()) {
	return repeat(t, 10*time.Millisecond, func() {
		status, body, err := d.Get("/readyz")
		if err != nil || status != http.StatusOK {
			t.Errorf("/readyz of %s: %d %q, %v", d.Args[0], status, body, err)
		}
	})
}
