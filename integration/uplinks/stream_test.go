package uplinks_test

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

const (
	interval = 10 * time.Millisecond
	// flows is enough to use both locators of a site.
	flows = 16
	// A stream is whole again once this many packets in a row have arrived.
	wholeRun = 100
	// inFlight is how many of the latest packets may still be on their way.
	inFlight  = 10
	maxOutage = 5 * time.Second
)

// stream is numbered one-way UDP from one site's host to another's.
type stream struct {
	mu      sync.Mutex
	sent    []time.Time
	arrived []bool
}

func startStream(t *testing.T, from, to *xtrlab.Router) *stream {
	s := &stream{}
	target := netip.MustParseAddrPort(to.Hosts[0] + ":9000")
	var senders []*net.UDPConn
	for range flows {
		senders = append(senders, from.Host.ListenUDP(from.Hosts[0]+":0"))
	}
	go s.receive(to.Host.ListenUDP(target.String()))
	go func() {
		for number := 0; t.Context().Err() == nil; number++ {
			s.mu.Lock()
			s.sent = append(s.sent, time.Now())
			s.arrived = append(s.arrived, false)
			s.mu.Unlock()
			payload := binary.BigEndian.AppendUint32(nil, uint32(number))
			_, _ = senders[number%flows].WriteToUDPAddrPort(payload, target) // a failure counts as a loss
			time.Sleep(interval)
		}
	}()
	return s
}

func (s *stream) receive(conn *net.UDPConn) {
	var payload [4]byte
	for {
		if _, err := conn.Read(payload[:]); err != nil {
			return
		}
		s.mu.Lock()
		s.arrived[binary.BigEndian.Uint32(payload[:])] = true
		s.mu.Unlock()
	}
}

func (s *stream) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.sent)
}

// waitWhole waits for a run without loss among the packets from number first on, and returns its end.
func (s *stream) waitWhole(t *testing.T, first int) (end int) {
	t.Helper()
	check.Eventually(t, "the traffic to flow without loss", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		end = len(s.sent) - inFlight
		return end-wholeRun >= first && !slices.Contains(s.arrived[end-wholeRun:end], false)
	})
	return end
}

// outage is the time from the first lost packet in a range to the packet after the last lost one.
func (s *stream) outage(first, end int) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	var lost []int
	for number := first; number < end; number++ {
		if !s.arrived[number] {
			lost = append(lost, number)
		}
	}
	if len(lost) == 0 {
		return 0
	}
	return s.sent[lost[len(lost)-1]+1].Sub(s.sent[lost[0]])
}

// traffic flows out of the router under test, and into it.
type traffic [2]*stream

func startTraffic(t *testing.T, other, tested *xtrlab.Router) traffic {
	both := traffic{startStream(t, tested, other), startStream(t, other, tested)}
	for _, s := range both {
		s.waitWhole(t, 0)
	}
	return both
}

// survives makes a change, and logs and limits the outage in each direction.
func (both traffic) survives(t *testing.T, what string, change func()) {
	t.Helper()
	before := [2]int{both[0].count(), both[1].count()}
	change()
	after := [2]int{both[0].count(), both[1].count()}
	for i, direction := range []string{"outbound", "inbound"} {
		outage := both[i].outage(before[i], both[i].waitWhole(t, after[i]))
		t.Logf("%s: %s outage %.2f s", what, direction, outage.Seconds())
		if outage > maxOutage {
			t.Errorf("want at most %s", maxOutage)
		}
	}
}
