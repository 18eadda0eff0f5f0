// Package outage measures how long a change in the network interrupts a stream of numbered packets.
//
//	stream := outage.Flow{Name: "a to b", From: a, Source: hostA, Target: hostB, Sites: sites}.Start(t, "b")
//	stream.WaitSteady()
//	stream.Expect("c")
//	stream.Mark()
//	moveTheHost()
//	stream.WantAtMost(2 * time.Second)
//
// Time is counted in the stream's own packets. A machine that stalls sends none, so a stall is no outage.
package outage

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"
)

const (
	// Interval is the time between two packets of a stream.
	Interval = 25 * time.Millisecond

	// steady is how long a stream must lose nothing to count as running. Its locators have been probed by then.
	steady = 2 * time.Second
	// afterwards is how long a stream is watched beyond its limit, to see that it has healed.
	afterwards = 2 * time.Second
	// inFlight is how long a packet may take before it counts as lost.
	inFlight = 2 * time.Second
	// warmUp bounds the wait for a stream to become steady.
	warmUp = 15 * time.Second
	// longest bounds a stream.
	longest = 2 * time.Minute
)

func packetsIn(d time.Duration) int { return int(d / Interval) }

// Stream sends numbered packets until its test ends, and notes where each arrives.
type Stream struct {
	t     testing.TB
	name  string
	ended chan struct{}

	mu sync.Mutex
	// arrivals has, for each packet sent, the site that it reached, or "".
	arrivals []string
	// right lists the sites that should get the packets now, and former those that once should.
	right, former []string
	// mark is the number of the first packet after the change.
	mark   int
	faults []string
}

// Start calls send with the numbers from 0 on. The packets should reach one of the sites, and whatever receives
// them calls Arrived.
func Start(t testing.TB, name string, send func(number int), sites ...string) *Stream {
	s := &Stream{t: t, name: name, right: sites, ended: make(chan struct{})}
	go s.run(send)
	t.Cleanup(func() { <-s.ended })
	return s
}

func (s *Stream) run(send func(number int)) {
	defer close(s.ended)
	// A ticker drops the ticks that it misses, and so sends no burst after a stall.
	ticker := time.NewTicker(Interval)
	defer ticker.Stop()
	for number := range packetsIn(longest) {
		select {
		case <-s.t.Context().Done():
			return
		case <-ticker.C:
		}
		s.mu.Lock()
		s.arrivals = append(s.arrivals, "")
		s.mu.Unlock()
		send(number)
	}
}

// Arrived notes that a packet has reached a site.
func (s *Stream) Arrived(number int, site string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case number >= len(s.arrivals):
		s.faults = append(s.faults, fmt.Sprintf("packet %d reached %s, and was never sent", number, site))
	case !slices.Contains(s.right, site) && !slices.Contains(s.former, site):
		s.faults = append(s.faults, fmt.Sprintf("packet %d reached the wrong site, %s", number, site))
	case s.arrivals[number] != "":
		s.faults = append(s.faults, fmt.Sprintf("packet %d reached %s, and then %s", number, s.arrivals[number], site))
	default:
		s.arrivals[number] = site
	}
}

// Expect names the sites that should get the packets from now on. One that reaches a former site is lost.
func (s *Stream) Expect(sites ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.former = append(s.former, s.right...)
	s.right = sites
}

// Mark notes the moment from which the outage is counted. Without it, that is the start of the stream.
func (s *Stream) Mark() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.mark = len(s.arrivals)
}

// Reached returns how many packets a site has got.
func (s *Stream) Reached(site string) (count int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, reached := range s.arrivals {
		if reached == site {
			count++
		}
	}
	return count
}

// WaitSteady waits until the stream has lost nothing for two seconds.
func (s *Stream) WaitSteady() {
	s.t.Helper()
	const stillOnTheWay = 4
	for giveUp := s.sent() + packetsIn(warmUp); s.sent() < giveUp; {
		end := s.sent() - stillOnTheWay
		start := end - packetsIn(steady)
		if start >= 0 && s.lossBetween(start, end).packets == 0 {
			return
		}
		s.waitSent(s.sent() + 1)
	}
	s.t.Fatalf("%s: does not get through steadily: %v", s.name, s.lossBetween(0, s.sent()))
}

// WantAtMost watches the stream until two seconds after the limit, and logs its outage: the time from the mark to
// the last lost packet. It fails if that exceeds the limit, or if any packet arrived twice or at the wrong site.
func (s *Stream) WantAtMost(limit time.Duration) {
	s.t.Helper()
	end := max(s.sent(), s.mark+packetsIn(limit+afterwards))
	s.waitSent(end)
	got := s.lossBetween(s.mark, end)
	for got.outage > limit && s.sent() < end+packetsIn(inFlight) {
		s.waitSent(s.sent() + 1)
		got = s.lossBetween(s.mark, end)
	}
	s.judge(limit, got)
}

func (s *Stream) judge(limit time.Duration, got loss) {
	s.t.Helper()
	if got.outage > limit {
		s.t.Errorf("%s: %v, want at most %v", s.name, got, limit)
	} else {
		s.t.Logf("%s: %v", s.name, got)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.faults) > 0 {
		s.t.Errorf("%s: %d faults, of which the first: %s", s.name, len(s.faults), s.faults[0])
	}
}

// loss is what some consecutive packets suffered.
type loss struct {
	packets int
	// outage is the time up to the last lost packet.
	outage time.Duration
}

func (l loss) String() string {
	return fmt.Sprintf("outage %.2f s, lost %d", l.outage.Seconds(), l.packets)
}

func (s *Stream) lossBetween(start, end int) (l loss) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, site := range s.arrivals[start:end] {
		if !slices.Contains(s.right, site) {
			l.packets++
			l.outage = time.Duration(i+1) * Interval
		}
	}
	return l
}

func (s *Stream) sent() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.arrivals)
}

func (s *Stream) waitSent(count int) {
	s.t.Helper()
	for s.sent() < count {
		select {
		case <-s.ended:
			s.t.Fatalf("%s: the test took longer than a stream's %v", s.name, longest)
		case <-time.After(Interval):
		}
	}
}
