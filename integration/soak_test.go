package integration_test

import (
	"bufio"
	"cmp"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

const (
	soakRound = 25 * time.Millisecond
	// soakFillRounds fill what is kept up to a bound; the last to fill is the audit trail of 10,000 entries.
	soakFillRounds = 5500
	// soakExpiry is the shortest lifetime, and slack for a loaded machine.
	soakExpiry = time.Minute + patience
)

// soak is a server under a steady mixed load.
type soak struct {
	*rig
	config                              string
	itr, etr, mover, expiring, stranger *router
	api                                 apiCaller
	// expiringSince is when the prefix that is left to expire was registered.
	expiringSince time.Time
	expiries      int
	// samples are those taken after warm-up, by name.
	samples map[string][]float64
}

// BenchmarkSoak runs for 15 minutes, or as long as LISPMS_SOAK says, and ignores b.N.
func BenchmarkSoak(t *testing.B) {
	length, err := time.ParseDuration(cmp.Or(os.Getenv("LISPMS_SOAK"), "15m"))
	must(t, err)
	config := onLoopback + siteWith(`{eid: 203.0.113.0/24}, {eid: "2001:db8:b::/48", more_specifics: true}, {eid: 10.0.0.0/8, more_specifics: true}`) + leafA()
	r := startRig(t, config)
	s := &soak{rig: r, config: r.expand(config), api: r.root(), samples: map[string][]float64{}}
	s.itr, s.etr = r.leaves()
	s.mover, s.expiring, s.stranger = r.router(4), r.router(5), r.router(6)

	ticker := time.NewTicker(soakRound)
	defer ticker.Stop()
	start, rounds := time.Now(), 0
	for ; time.Since(start) < length && !t.Failed(); rounds++ {
		<-ticker.C
		s.round(rounds)
		if rounds%40 == 0 {
			s.sample(rounds, rounds >= soakFillRounds || length < 5*time.Minute)
		}
	}
	t.Logf("%d rounds, %d expiries, %d log lines, drops %v", rounds, s.expiries, strings.Count(s.output(), "\n"), dropsIn(s.metrics()))
	s.wantFlat("go_goroutines", 1, 4)
	s.wantFlat("process_open_fds", 1, 4)
	if length < 5*time.Minute {
		t.Log("memory and the file are judged only in a run of 5 minutes or more")
		return
	}
	s.wantFlat("go_memstats_next_gc_bytes", 1.1, 0) // twice the live heap
	s.wantFlat("process_resident_memory_bytes", 1.2, 0)
	s.wantFlat("database_bytes", 1, 0)
}

func (s *soak) round(n int) {
	s.change(n)
	s.expire()
	s.etr.announce("203.0.113.0/24", "2001:db8:b::/48")
	for i := n * 16; i < (n+1)*16; i++ {
		s.traffic(i)
	}
	s.misbehave(n)
	s.administer(n)
	for _, x := range []*router{s.itr, s.etr, s.mover, s.expiring} {
		x.data.seen, x.control.seen, x.replies.seen = nil, nil, nil
	}
}

// change takes eight of 512 prefixes one step through: register, change, withdraw.
func (s *soak) change(n int) {
	step := n / 64 % 3
	var records []record
	for i := range 8 {
		r := mapping(fmt.Sprintf("10.%d.%d.0/24", n%64, i), s.mover.ip)
		records = append(records, r.withTTL([]uint32{10, 20, 0}[step]))
	}
	s.mover.register(registration(records...))
	want := records[n%8]
	if eid := strings.TrimSuffix(want.eid, "/24"); want.ttl > 0 {
		s.itr.resolves(eid, want)
	} else if got := s.itr.resolve(eid); len(got[0].locators) > 0 {
		s.t.Fatalf("%s is withdrawn, but resolves to %+v", eid, got)
	}
}

// expire registers a new prefix for a minute whenever the last has run out.
func (s *soak) expire() {
	eid := fmt.Sprintf("10.200.%d.0", s.expiries%256)
	if s.expiringSince.IsZero() {
		s.expiringSince = time.Now()
		s.expiring.register(registration(mapping(eid+"/24", s.expiring.ip).withTTL(1)).with(useTTLBit))
	}
	before := time.Since(s.expiringSince)
	switch live := len(s.itr.resolve(eid)[0].locators) > 0; {
	case live && before > soakExpiry, !live && time.Since(s.expiringSince) < time.Minute:
		s.t.Fatalf("%s is %s old; live: %v", eid, before, live)
	case !live:
		s.expiries, s.expiringSince = s.expiries+1, time.Time{}
	}
}

// traffic is a request, a stock router's packet and a first packet to a new destination.
func (s *soak) traffic(i int) {
	s.itr.resolves(fmt.Sprintf("203.0.113.%d", i%256), mapping("203.0.113.0/24", s.etr.ip))
	s.itr.tunnel(stockHeader, numberedPacket(i))
	s.etr.delivered(relayedIPv4, numberedPacket(i))
	packet, nonce := hostPacket(fmt.Sprintf("2001:db8:b::%x:%x", uint16(i>>16), uint16(i))), uint32(i)&0xffffff
	s.itr.tunnel(implicitRequest(nonce), packet)
	s.etr.delivered(relayedIPv6, packet)
	wantRecords(s.t, s.itr.unsolicited(uint64(nonce)), mapping("2001:db8:b::/48", s.etr.ip))
}

func (s *soak) misbehave(n int) {
	x := s.stranger
	for range 4 {
		x.tunnel(implicitRequest(1), numberedPacket(n))
		x.control.send(x.resolver, registration(mapping("203.0.113.0/24", x.ip)).signed(sha256Key("guess")).bytes())
		x.control.send(x.resolver, x.request("203.0.113.7").ecm()[:n%40])
	}
	if n%400 == 0 {
		wantNothing(x.data, x.control, x.replies)
	}
}

func (s *soak) administer(n int) {
	path := fmt.Sprintf("/subscribers/passing-%d", n)
	s.api.want(http.StatusCreated, "PUT", path, `{"rlocs": ["`+s.ip(100)+`"]}`)
	s.api.want(http.StatusNoContent, "DELETE", path, "")
	if n%4 == 0 {
		reads := []string{"/status", "/sites", "/registrations", "/refusals", "/audit", "/usage"}
		s.api.want(http.StatusOK, "GET", reads[n/4%len(reads)], "")
	}
	if n%100 == 50 {
		s.hearEvent(n)
		s.reload(s.config+indented([]string{"description: round " + strconv.Itoa(n)}), "ok")
	}
}

// hearEvent opens a stream, waits for one change in it and hangs up.
func (s *soak) hearEvent(n int) {
	response, err := s.api.open("GET", "/events", "")
	must(s.t, err)
	defer response.Body.Close()
	s.mover.register(registration(mapping("10.201.0.0/24", s.mover.ip).withTTL(uint32(n))))
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		if strings.Contains(lines.Text(), "10.201.0.0/24") {
			return
		}
	}
	s.t.Fatal("the event stream ended without the change")
}

func (s *soak) sample(round int, keep bool) {
	_, body, err := s.get("/metrics")
	must(s.t, err)
	file := valid(os.Stat(filepath.Join(s.dir, "lispms-data", "lispms.db")))
	values := map[string]float64{"database_bytes": float64(file.Size())}
	for line := range strings.Lines(body) {
		switch name, value, _ := strings.Cut(strings.TrimSpace(line), " "); name {
		case "go_goroutines", "go_memstats_next_gc_bytes", "process_open_fds", "process_resident_memory_bytes", "process_cpu_seconds_total":
			values[name] = valid(strconv.ParseFloat(value, 64))
		}
	}
	if round%800 == 0 {
		s.t.Logf("round %d: %v", round, values)
	}
	for name, value := range values {
		if keep {
			s.samples[name] = append(s.samples[name], value)
		}
	}
}

// wantFlat compares the medians of the first and the last third of the samples.
func (s *soak) wantFlat(name string, factor, slack float64) {
	all := s.samples[name]
	third := len(all) / 3
	if third == 0 {
		s.t.Fatalf("only %d samples of %s after warm-up: run for longer", len(all), name)
	}
	median := func(values []float64) float64 { return slices.Sorted(slices.Values(values))[third/2] }
	first, last := median(all[:third]), median(all[len(all)-third:])
	s.t.Logf("%s: %.0f, then %.0f", name, first, last)
	if last > first*factor+slack {
		s.t.Errorf("%s grew", name)
	}
}
