package mapdb

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

// perCommit is 32 Map-Registers of 20 records.
const perCommit = 640

// shape makes a table's n-th prefix. Some prefixes come twice.
type shape func(n int, random *rand.Rand) lisp.EID

func ipv4(address uint32, bits int) lisp.EID {
	return lisp.AddrEID(0, netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, address)))).Truncate(bits)
}

func dense(n int, _ *rand.Rand) lisp.EID { return ipv4(10<<24+uint32(n)<<4, 28) }

func sparse48(_ int, random *rand.Rand) lisp.EID {
	var a [16]byte
	binary.BigEndian.PutUint64(a[:], 1<<61|random.Uint64()>>3)
	return lisp.AddrEID(0, netip.AddrFrom16(a)).Truncate(48)
}

// scattered is dense for up to 2^20 prefixes, in an order that changes another page of the tree each time.
func scattered(n int, _ *rand.Rand) lisp.EID { return dense(int(uint32(n)*2654435761%(1<<20)), nil) }

func sparse128(_ int, random *rand.Rand) lisp.EID {
	var a [16]byte
	binary.BigEndian.PutUint64(a[:], 0x20010db8<<32|random.Uint64()>>32)
	binary.BigEndian.PutUint64(a[8:], random.Uint64())
	return lisp.AddrEID(0, netip.AddrFrom16(a))
}

// internet has about the Internet's mix of lengths: three fifths /24, and few shorter than /16.
func internet(_ int, random *rand.Rand) lisp.EID {
	bits, draw := 24, random.IntN(1000)
	for _, share := range []int{610, 100, 120, 55, 45, 27, 14, 9, 14, 3, 2} {
		if draw -= share; draw < 0 {
			break
		}
		bits--
	}
	return ipv4(1<<24+random.Uint32N(222<<24), bits)
}

// fill registers prefixes, with a new ETR for each 20, until the table has size. It writes to the disk in earnest.
func (b *bench) fill(size int, next shape) (eids []lisp.EID) {
	b.file.bolt.NoSync = false
	random := rand.New(rand.NewPCG(1, 2))
	var r *Registration
	for n := 0; b.Snapshot().Len() < size; {
		b.update(func(tx *Tx) {
			for end := n + perCommit; n < end && tx.Len() < size; n++ {
				if n%20 == 0 {
					r = from(n / 20 % 50_000)
				}
				if eid := next(n, random); !tx.Get(eid).IsValid() {
					_, _ = tx.Register(eid, r, 0) // a new prefix without a quota is never refused
					eids = append(eids, eid)
				}
			}
		})
	}
	return eids
}

func heapBytes() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

// heldBytes returns the memory that the runtime keeps once it has given back all it can.
func heldBytes() float64 {
	var m runtime.MemStats
	debug.FreeOSMemory()
	runtime.ReadMemStats(&m)
	return float64(m.Sys - m.HeapReleased)
}

// lookUp answers a query for a random one of the prefixes.
func lookUp(s *Snapshot, records []lisp.Record, eids []lisp.EID, random *rand.Rand) []lisp.Record {
	records, _ = s.Lookup(records[:0], &lisp.Query{EID: eids[random.IntN(len(eids))].First()}, lisp.ReplyRoom(rloc(1)))
	return records
}

// BenchmarkScale is run with -benchtime 1x.
func BenchmarkScale(t *testing.B) {
	for _, c := range []struct {
		name string
		size int
		next shape
	}{
		{"dense", 100_000, dense},
		{"dense", 1_000_000, dense},
		{"dense", 10_000_000, dense},
		{"scattered", 1_000_000, scattered},
		{"sparse48", 1_000_000, sparse48},
		{"sparse128", 1_000_000, sparse128},
		{"internet", 1_000_000, internet},
	} {
		t.Run(fmt.Sprint(c.name, "-", c.size), func(t *testing.B) {
			b, size, began := newBench(t), float64(c.size), time.Now()
			eids := b.fill(c.size, c.next)
			t.ReportMetric(size/time.Since(began).Seconds(), "registered/s")
			if info, err := os.Stat(b.path); err == nil {
				t.ReportMetric(float64(info.Size())/size, "disk-B/prefix")
			}
			b.Repack()
			filled := heldBytes()
			b.Close()
			b.DB = nil
			t.ReportMetric((filled-heldBytes())/size, "resident-B/prefix")
			empty := heapBytes()
			began = time.Now()
			b.open()
			t.ReportMetric(time.Since(began).Seconds(), "open-s")
			t.ReportMetric((heapBytes()-empty)/size, "heap-B/prefix")

			// As a worker does: a batch of queries, fetched ahead together.
			queries, random := make([]lisp.EID, 1<<20), rand.New(rand.NewPCG(3, 4))
			for i := range queries {
				queries[i] = eids[random.IntN(len(eids))].First()
			}
			for unit, ahead := range map[string]int{"ns/lookup": 0, "ns/batched-lookup": 32} {
				var records []lisp.Record
				var wire []byte
				began = time.Now()
				for batch := range slices.Chunk(queries, 32) {
					b.Snapshot().Prefetch(batch[:ahead])
					for _, eid := range batch {
						records, _ = b.Snapshot().Lookup(records[:0], &lisp.Query{EID: eid}, lisp.ReplyRoom(rloc(1)))
						wire = records[0].AppendTo(wire[:0])
					}
				}
				t.ReportMetric(float64(time.Since(began))/float64(len(queries)), unit)
			}
		})
	}
}

// BenchmarkLookupsUnderChange changes 10,000 of a million registrations a second, for 10 s.
func BenchmarkLookupsUnderChange(t *testing.B) {
	b := newBench(t)
	eids := b.fill(1_000_000, dense)
	var done atomic.Bool
	var reader sync.WaitGroup
	var took []time.Duration
	reader.Go(func() {
		var records []lisp.Record
		for random := rand.New(rand.NewPCG(3, 4)); !done.Load(); {
			began := time.Now()
			records = lookUp(b.Snapshot(), records, eids, random)
			took = append(took, time.Since(began))
		}
	})
	const total, rate = 100_000, 10_000
	random, began := rand.New(rand.NewPCG(5, 6)), time.Now()
	for changed := 0; changed < total; {
		due := min(int(time.Since(began)*rate/time.Second), total)
		b.update(func(tx *Tx) {
			for ; changed < due; changed++ {
				eid := eids[random.IntN(len(eids))]
				r := b.Snapshot().Leases(tx.Get(eid))[0].Registration
				r.TTL++
				_, _ = tx.Register(eid, &r, 0) // the same ETR and version are never refused
			}
		})
		time.Sleep(time.Millisecond)
	}
	t.ReportMetric(total/time.Since(began).Seconds(), "changes/s")
	done.Store(true)
	reader.Wait()
	slices.Sort(took)
	for name, share := range map[string]float64{"p50-ns": 0.5, "p99-ns": 0.99, "p99.9-ns": 0.999} {
		t.ReportMetric(float64(took[int(share*float64(len(took)))]), name)
	}
}

func BenchmarkMillionExpireAtOnce(t *testing.B) {
	b := newBench(t)
	b.fill(1_000_000, dense)
	var longest time.Duration
	began := time.Now()
	for more := true; more; {
		step := time.Now()
		var err error
		if more, err = b.Expire(b.now.Add(time.Hour)); err != nil {
			t.Fatal(err)
		}
		longest = max(longest, time.Since(step))
	}
	t.ReportMetric(time.Since(began).Seconds(), "total-s")
	t.ReportMetric(float64(longest.Milliseconds()), "longest-write-ms")
	t.ReportMetric(float64(b.Snapshot().Len()), "left")
}

func BenchmarkPrefixWith100000MoreSpecifics(t *testing.B) {
	b := newBench(t)
	b.fill(100_000, dense)
	b.register(lisp.MustParseEID("10.0.0.0/8"), from(1))
	q := lisp.Query{EID: lisp.MustParseEID("10.200.0.1")}
	var records []lisp.Record
	for t.Loop() {
		records, _ = b.Snapshot().Lookup(records[:0], &q, lisp.ReplyRoom(rloc(1)))
	}
	if len(records) != 1 || records[0].EID != lisp.MustParseEID("10.128.0.0/9") {
		t.Errorf("the answer is %v", records)
	}
}
