package offload

import (
	"bytes"
	"slices"
	"testing"
)

// wantRuns demands runs of these lengths, from which segmentation makes the same packets again.
func wantRuns(t *testing.T, packets [][]byte, want ...int) {
	t.Helper()
	again, counts := coalesce(t, packets).splitAll()
	if !slices.Equal(counts, want) {
		t.Errorf("the runs have %v segments, want %v", counts, want)
	}
	wantPackets(t, again, packets)
}

func TestASegmentThatDiffersStaysApart(t *testing.T) {
	for name, change := range map[string]func(*spec){
		"congestion mark": func(s *spec) { s.tos = 3 },
		"DSCP":            func(s *spec) { s.tos |= 0x80 },
		"TTL":             func(s *spec) { s.ttl-- },
		"gap":             func(s *spec) { s.sequence++ },
		"acknowledgement": func(s *spec) { s.acked++ },
		"window":          func(s *spec) { s.window++ },
		"option":          func(s *spec) { s.age++ },
		"larger":          func(s *spec) { s.size++ },
		"no data":         func(s *spec) { s.size = 0 },
		"FIN":             func(s *spec) { s.flags |= fin },
		"SYN":             func(s *spec) { s.flags |= 0x02 },
		"RST":             func(s *spec) { s.flags |= 0x04 },
		"URG":             func(s *spec) { s.flags |= 0x20 },
		"ECE":             func(s *spec) { s.flags |= ece },
		"CWR":             func(s *spec) { s.flags |= cwr },
	} {
		t.Run(name, func(t *testing.T) {
			eachFamily(t, func(t *testing.T, v6 bool) {
				specs := stream(v6, 5, 101)
				change(&specs[2])
				wantRuns(t, packetsOf(specs), 2, 1, 2)
			})
		})
	}
}

func TestWhatEndsARun(t *testing.T) {
	eachFamily(t, func(t *testing.T, v6 bool) {
		wantRuns(t, packetsOf(stream(v6, 50, 1400)), 46, 4)

		pushed := stream(v6, 5, 100)
		pushed[2].flags |= psh
		wantRuns(t, packetsOf(pushed), 3, 2)

		short := stream(v6, 4, 100)
		short[2].size--
		short[3].sequence--
		wantRuns(t, packetsOf(short), 3, 1)
	})
}

func TestTheIDCountsOnlyWithoutDF(t *testing.T) {
	specs := stream(false, 4, 100)
	specs[2].id += 7
	specs[3].id += 7
	writes := coalesce(t, packetsOf(specs))
	if len(writes) != 1 {
		t.Errorf("with DF there are %d writes", len(writes))
	}
	for i := range specs {
		specs[i].mayFragment = true
	}
	wantRuns(t, packetsOf(specs), 2, 2)
}

// The host trusts a joined packet, so damage must never get into one.
func TestADamagedSegmentReachesTheHostAsItIs(t *testing.T) {
	eachFamily(t, func(t *testing.T, v6 bool) {
		for position := range 3 {
			for at := range stream(v6, 1, 9)[0].bytes() {
				packets := packetsOf(stream(v6, 3, 9))
				packets[position][at] ^= 0x10
				isIt := func(w write) bool { return w.header == Header{} && bytes.Equal(w.packet, packets[position]) }
				if !slices.ContainsFunc(coalesce(t, packets), isIt) {
					t.Errorf("segment %d was joined with byte %d damaged", position, at)
				}
			}
		}
	})
}

func TestAFragmentOvertakesNothing(t *testing.T) {
	packets := packetsOf(stream(false, 3, 100))
	packets[2][ipv4FlagsAt] = 0x20
	wantRuns(t, packets, 2, 1)
}

func TestInterleavedFlowsKeepTheirOrder(t *testing.T) {
	for _, flows := range []int{maxRuns, maxRuns + 3} {
		var packets [][]byte
		for _, s := range stream(true, 4, 100) {
			for port := range flows {
				s.port = uint16(port)
				packets = append(packets, s.bytes())
			}
		}
		again, counts := coalesce(t, packets).splitAll()
		if flows == maxRuns && len(counts) != flows {
			t.Errorf("the runs of %d flows have %v segments", flows, counts)
		}
		byPort := func(a, b []byte) int { return bytes.Compare(a[40:44], b[40:44]) }
		slices.SortStableFunc(packets, byPort)
		slices.SortStableFunc(again, byPort)
		wantPackets(t, again, packets)
	}
}

func TestDevicesStayApartAndRefusalsCountPackets(t *testing.T) {
	var writes recorder
	c := NewCoalescer(&writes)
	for _, packet := range packetsOf(stream(false, 3, 100)) {
		for device := range 3 {
			c.Add(device, packet)
		}
	}
	delivered, refused := c.Flush()
	_, counts := writes.splitAll()
	if delivered != 6 || refused != 3 || !slices.Equal(counts, []int{1, 1, 1, 3, 3}) {
		t.Errorf("%d delivered and %d refused, in writes of %v", delivered, refused, counts)
	}
	delivered, refused = c.Flush()
	if delivered+refused != 0 {
		t.Error("packets were counted twice")
	}
}

// FuzzCoalescer changes a stream's headers, and its bytes after the checksums are made.
// Whatever is joined, segmentation must give back what came.
func FuzzCoalescer(f *testing.F) {
	f.Add(false, []byte{}, []byte{})
	f.Add(true, []byte{0, 0, 0, 0, 0, 0, psh, 0, 0, 1}, []byte{3, 52, 0xf0})
	f.Add(false, []byte{0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1}, []byte{1, 0, 0x03, 2, 3, 1})
	f.Fuzz(func(t *testing.T, v6 bool, changes, damage []byte) {
		specs := stream(v6, 6, 20)
		for i := range specs {
			var change [6]byte
			changes = changes[copy(change[:], changes):]
			s := &specs[i]
			s.mayFragment = true // or else IDs may change
			s.flags ^= change[0]
			s.tos ^= change[1]
			s.size ^= int(change[2])
			s.sequence -= uint32(change[3])
			s.id += uint16(change[4])
			s.age += uint32(change[5])
		}
		packets := packetsOf(specs)
		for ; len(damage) >= 3; damage = damage[3:] {
			packet := &packets[int(damage[0])%len(packets)]
			at := int(damage[1]) % len(*packet)
			(*packet)[at] ^= damage[2]
			if damage[2] == 0 {
				*packet = (*packet)[:at+1]
			}
		}
		again, _ := coalesce(t, packets).splitAll()
		// Damage can move a packet to another flow, and so change the order.
		slices.SortFunc(packets, bytes.Compare)
		slices.SortFunc(again, bytes.Compare)
		wantPackets(t, again, packets)
	})
}

// loop is a device that splits what it is given.
type loop struct {
	splitter Splitter
	buffer   [2048]byte
}

func (*loop) HasOffloads(int) bool { return true }

func (l *loop) Write(_ int, header Header, packet []byte) bool {
	ok := l.splitter.Reset(header, packet)
	for l.splitter.NextLen() > 0 {
		l.splitter.Next(l.buffer[:l.splitter.NextLen()])
	}
	return ok
}

func joinAndSplit(packets [][]byte) func() {
	c := NewCoalescer(new(loop))
	return func() {
		for _, packet := range packets {
			c.Add(0, packet)
		}
		c.Flush()
	}
}

func TestNothingAllocates(t *testing.T) {
	allocations := testing.AllocsPerRun(10, joinAndSplit(packetsOf(stream(false, 100, 1400))))
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func BenchmarkJoinAndSplit(b *testing.B) {
	const count, size = 46, 1412
	once := joinAndSplit(packetsOf(stream(false, count, size)))
	b.SetBytes(count * size)
	for b.Loop() {
		once()
	}
}
