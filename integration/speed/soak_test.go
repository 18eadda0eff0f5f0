package speed_test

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

	"github.com/lispms/lispms/internal/testkit/apitest"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

const (
	soakRound = 25 * time.Millisecond
	// soakFillRounds fill what is kept up to a bound; the last to fill is the audit trail of 10,000 entries.
	soakFillRounds = 5500
	// soakExpiry is the shortest lifetime, and slack for a loaded machine.
	soakExpiry = time.Minute + check.Patience
)

// soak is a server under a steady mixed load.
type soak struct {
	*rig.Rig
	config                              string
	itr, etr, mover, expiring, stranger *rig.Router
	api                                 apitest.Caller
	// expiringSince is when the prefix that is left to expire was registered.
	expiringSince time.Time
	expiries      int
	// samples are those taken after warm-up, by name.
	samples map[string][]float64
}

// BenchmarkSoak runs for 15 minutes, or as long as LISPMS_SOAK says, and ignores b.N.
func BenchmarkSoak(t *testing.B) {
	length, err := time.ParseDuration(cmp.Or(os.Getenv("LISPMS_SOAK"), "15m"))
	check.NoError(t, err)
	config := rig.OnLoopback + rig.SiteWith(`{eid: 203.0.113.0/24}, {eid: "2001:db8:b::/48", more_specifics: true}, {eid: 10.0.0.0/8, more_specifics: true}`) + rig.LeafA()
	r := rig.Start(t, config)
	s := &soak{Rig: r, config: r.Expand(config), api: r.Root(), samples: map[string][]float64{}}
	s.itr, s.etr = r.Leaves()
	s.mover, s.expiring, s.stranger = r.Router(4), r.Router(5), r.Router(6)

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
	t.Logf("%d rounds, %d expiries, %d log lines, drops %v", rounds, s.expiries, strings.Count(s.Output(), "\n"), program.DropsIn(s.Metrics()))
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
	s.etr.Announce("203.0.113.0/24", "2001:db8:b::/48")
	for i := n * 16; i < (n+1)*16; i++ {
		s.traffic(i)
	}
	s.misbehave(n)
	s.administer(n)
	for _, x := range []*rig.Router{s.itr, s.etr, s.mover, s.expiring} {
		x.Data.Seen, x.Control.Seen, x.Replies.Seen = nil, nil, nil
	}
}

// change takes eight of 512 prefixes one step through: register, change, withdraw.
func (s *soak) change(n int) {
	step := n / 64 % 3
	var records []rawlisp.Record
	for i := range 8 {
		r := rawlisp.Mapping(fmt.Sprintf("10.%d.%d.0/24", n%64, i), s.mover.IP)
		records = append(records, r.WithTTL([]uint32{10, 20, 0}[step]))
	}
	s.mover.Register(rig.Registration(records...))
	want := records[n%8]
	if eid := strings.TrimSuffix(want.EID, "/24"); want.TTL > 0 {
		s.itr.Resolves(eid, want)
	} else if got := s.itr.Resolve(eid); len(got[0].Locators) > 0 {
		s.T.Fatalf("%s is withdrawn, but resolves to %+v", eid, got)
	}
}

// expire registers a new prefix for a minute whenever the last has run out.
func (s *soak) expire() {
	eid := fmt.Sprintf("10.200.%d.0", s.expiries%256)
	if s.expiringSince.IsZero() {
		s.expiringSince = time.Now()
		s.expiring.Register(rig.Registration(rawlisp.Mapping(eid+"/24", s.expiring.IP).WithTTL(1)).With(rawlisp.UseTTLBit))
	}
	before := time.Since(s.expiringSince)
	switch live := len(s.itr.Resolve(eid)[0].Locators) > 0; {
	case live && before > soakExpiry, !live && time.Since(s.expiringSince) < time.Minute:
		s.T.Fatalf("%s is %s old; live: %v", eid, before, live)
	case !live:
		s.expiries, s.expiringSince = s.expiries+1, time.Time{}
	}
}

// traffic is a request, a stock router's packet and a first packet to a new destination.
func (s *soak) traffic(i int) {
	s.itr.Resolves(fmt.Sprintf("203.0.113.%d", i%256), rawlisp.Mapping("203.0.113.0/24", s.etr.IP))
	s.itr.Tunnel(rawlisp.StockHeader, rawlisp.NumberedPacket(i))
	s.etr.Delivered(rawlisp.RelayedIPv4, rawlisp.NumberedPacket(i))
	packet, nonce := rawlisp.HostPacket(fmt.Sprintf("2001:db8:b::%x:%x", uint16(i>>16), uint16(i))), uint32(i)&0xffffff
	s.itr.Tunnel(rawlisp.ImplicitRequest(nonce), packet)
	s.etr.Delivered(rawlisp.RelayedIPv6, packet)
	rawlisp.WantRecords(s.T, s.itr.Unsolicited(uint64(nonce)), rawlisp.Mapping("2001:db8:b::/48", s.etr.IP))
}

func (s *soak) misbehave(n int) {
	x := s.stranger
	for range 4 {
		x.Tunnel(rawlisp.ImplicitRequest(1), rawlisp.NumberedPacket(n))
		x.Control.Send(x.Resolver, rig.Registration(rawlisp.Mapping("203.0.113.0/24", x.IP)).Signed(rawlisp.SHA256Key("guess")).Bytes())
		x.Control.Send(x.Resolver, x.Request("203.0.113.7").ECM()[:n%40])
	}
	if n%400 == 0 {
		udptest.WantNothing(x.Data, x.Control, x.Replies)
	}
}

func (s *soak) administer(n int) {
	path := fmt.Sprintf("/subscribers/passing-%d", n)
	s.api.Want(http.StatusCreated, "PUT", path, `{"rlocs": ["`+s.IP(100)+`"]}`)
	s.api.Want(http.StatusNoContent, "DELETE", path, "")
	if n%4 == 0 {
		reads := []string{"/status", "/sites", "/registrations", "/refusals", "/audit", "/usage"}
		s.api.Want(http.StatusOK, "GET", reads[n/4%len(reads)], "")
	}
	if n%100 == 50 {
		s.hearEvent(n)
		s.Reload(s.config+rig.Indented([]string{"description: round " + strconv.Itoa(n)}), "ok")
	}
}

// hearEvent opens a stream, waits for one change in it and hangs up.
func (s *soak) hearEvent(n int) {
	response, err := s.api.Open("GET", "/events", "")
	check.NoError(s.T, err)
	defer response.Body.Close()
	s.mover.Register(rig.Registration(rawlisp.Mapping("10.201.0.0/24", s.mover.IP).WithTTL(uint32(n))))
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		if strings.Contains(lines.Text(), "10.201.0.0/24") {
			return
		}
	}
	s.T.Fatal("the event stream ended without the change")
}

func (s *soak) sample(round int, keep bool) {
	_, body, err := s.Get("/metrics")
	check.NoError(s.T, err)
	file := check.Must(os.Stat(filepath.Join(s.Dir, "lispms-data", "lispms.db")))
	values := map[string]float64{"database_bytes": float64(file.Size())}
	for line := range strings.Lines(body) {
		switch name, value, _ := strings.Cut(strings.TrimSpace(line), " "); name {
		case "go_goroutines", "go_memstats_next_gc_bytes", "process_open_fds", "process_resident_memory_bytes", "process_cpu_seconds_total":
			values[name] = check.Must(strconv.ParseFloat(value, 64))
		}
	}
	if round%800 == 0 {
		s.T.Logf("round %d: %v", round, values)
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
		s.T.Fatalf("only %d samples of %s after warm-up: run for longer", len(all), name)
	}
	median := func(values []float64) float64 { return slices.Sorted(slices.Values(values))[third/2] }
	first, last := median(all[:third]), median(all[len(all)-third:])
	s.T.Logf("%s: %.0f, then %.0f", name, first, last)
	if last > first*factor+slack {
		s.T.Errorf("%s grew", name)
	}
}
