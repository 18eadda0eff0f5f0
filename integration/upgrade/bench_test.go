package upgrade_test

import (
	"fmt"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
)

// BenchmarkPause upgrades a server while it relays packets at a fixed rate. It is run with -benchtime 3x.
func BenchmarkPause(b *testing.B) {
	for _, prefixes := range []int{1000, 1_000_000} {
		b.Run(fmt.Sprint(prefixes), func(b *testing.B) { benchmarkPause(b, prefixes) })
	}
}

func benchmarkPause(b *testing.B, prefixes int) {
	const packetsPerSecond = 2000
	site := rig.SiteWith("{eid: " + prefixB + "}, " + rig.TenSlashEight)
	r := rig.Start(b, "limits: {registers_per_second: 0}\n"+site+rig.LeafA())
	server := install(b, r.Daemon)
	etr := r.Router(3)
	etr.Register(rig.Registration(rawlisp.Mapping(prefixB, r.IP(4))))
	fill(etr, prefixes)

	way := relayed(r)
	packets := &stream{t: b, name: "packets", arrived: map[uint32]int{}}
	go packets.receive(way)
	began := time.Now()
	stop := repeat(b, time.Millisecond, func() {
		for float64(packets.sent.Load()) < time.Since(began).Seconds()*packetsPerSecond {
			packets.send(way)
		}
	})
	for n := 1; b.Loop(); n++ {
		server.Signal(syscall.SIGUSR2)
		for strings.Count(server.Output(), upgradedLine) < n {
			if strings.Contains(server.Output(), refusedLine) {
				b.Fatal("the upgrade was refused")
			}
			time.Sleep(10 * time.Millisecond)
		}
	}
	stop()
	time.Sleep(time.Second)
	b.Logf("pauses: %v", check.FirstGroups(`pause=(\S+)`, server.Output()))
	b.ReportMetric(float64(packets.sent.Load()), "sent")
	b.ReportMetric(float64(packets.sent.Load()-packets.arrivals.Load()), "lost")
}

// fill registers prefixes, with several messages under way so that they share writes to the disk.
func fill(etr *rig.Router, prefixes int) {
	const perMessage, underWay = 50, 20
	for n := 0; n < prefixes; {
		for range underWay {
			var records []rawlisp.Record
			for range perMessage {
				addr := netip.AddrFrom4([4]byte(rawlisp.Uint32(10<<24 + uint32(n)<<4)))
				records = append(records, rawlisp.Mapping(addr.String()+"/28", etr.IP))
				n++
			}
			etr.Control.Send(etr.Resolver, rig.Registration(records...).Bytes())
		}
		for range underWay {
			etr.Control.Receive()
		}
	}
}
