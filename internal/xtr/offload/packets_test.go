package offload

import (
	"bytes"
	"slices"
	"testing"
)

// spec describes a TCP segment. Its bytes are made without the code under test.
type spec struct {
	v6, mayFragment      bool
	tos, ttl, flags      byte
	id, port, window     uint16
	sequence, acked, age uint32
	size                 int
}

func slowSum(parts ...[]byte) uint16 {
	sum := 0
	for i, b := range slices.Concat(parts...) {
		sum += int(b) << (8 * (1 - i%2))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return uint16(sum)
}

func (s spec) bytes() []byte {
	tcp := be.AppendUint16([]byte{0, 80}, s.port)
	tcp = be.AppendUint32(be.AppendUint32(tcp, s.sequence), s.acked)
	tcp = be.AppendUint16(append(tcp, 8<<4, s.flags), s.window)
	tcp = append(tcp, 0, 0, 0, 0, 1, 1, 8, 10) // checksum, urgent pointer, and the start of a timestamp
	tcp = be.AppendUint32(be.AppendUint32(tcp, s.age), 0)
	for i := range s.size {
		tcp = append(tcp, byte((s.sequence+uint32(i))%251))
	}
	length := be.AppendUint16(nil, uint16(len(tcp)))
	if s.v6 {
		hosts := []byte{0: 0xfd, 15: 1, 16: 0xfd, 31: 2}
		be.PutUint16(tcp[16:], ^slowSum(hosts, []byte{0, 6}, length, tcp))
		return slices.Concat([]byte{0x60 | s.tos>>4, s.tos << 4, 0, 0}, length, []byte{6, s.ttl}, hosts, tcp)
	}
	ip := []byte{0x45, s.tos, 0, 0, byte(s.id >> 8), byte(s.id), 0x40, 0, s.ttl, 6, 0, 0, 10, 0, 0, 1, 10, 0, 0, 2}
	if s.mayFragment {
		ip[6] = 0
	}
	be.PutUint16(ip[2:], uint16(20+len(tcp)))
	be.PutUint16(ip[10:], ^slowSum(ip))
	be.PutUint16(tcp[16:], ^slowSum(ip[12:], []byte{0, 6}, length, tcp))
	return append(ip, tcp...)
}

// stream returns consecutive segments, whose IDs and sequence numbers wrap.
func stream(v6 bool, count, size int) (specs []spec) {
	next := spec{v6: v6, tos: 2, ttl: 9, flags: ack, id: 0xfffe, sequence: 0xffffff00, size: size}
	for range count {
		specs = append(specs, next)
		next.id++
		next.sequence += uint32(size)
	}
	return specs
}

func packetsOf(specs []spec) (packets [][]byte) {
	for _, s := range specs {
		packets = append(packets, s.bytes())
	}
	return packets
}

func eachFamily(t *testing.T, test func(t *testing.T, v6 bool)) {
	t.Run("IPv4", func(t *testing.T) { test(t, false) })
	t.Run("IPv6", func(t *testing.T) { test(t, true) })
}

type write struct {
	header Header
	packet []byte
}

// recorder is a set of devices. Number 1 has no offloads, and number 2 refuses everything.
type recorder []write

func (*recorder) HasOffloads(device int) bool { return device != 1 }

func (r *recorder) Write(device int, header Header, packet []byte) bool {
	*r = append(*r, write{header, bytes.Clone(packet)})
	return device != 2
}

func coalesce(t *testing.T, packets [][]byte) recorder {
	t.Helper()
	var writes recorder
	c := NewCoalescer(&writes)
	for _, packet := range packets {
		c.Add(0, packet)
	}
	delivered, refused := c.Flush()
	if delivered != len(packets) || refused != 0 {
		t.Errorf("of %d packets, %d count as delivered and %d as refused", len(packets), delivered, refused)
	}
	return writes
}

func split(w write) (packets [][]byte, ok bool) {
	var s Splitter
	ok = s.Reset(w.header, bytes.Clone(w.packet))
	for s.NextLen() > 0 {
		packet := make([]byte, s.NextLen())
		s.Next(packet)
		packets = append(packets, packet)
	}
	return packets, ok
}

// splitAll returns the packets of all writes, and how many each write had.
func (r recorder) splitAll() (packets [][]byte, counts []int) {
	for _, w := range r {
		more, _ := split(w)
		packets = append(packets, more...)
		counts = append(counts, len(more))
	}
	return packets, counts
}

func wantPackets(t *testing.T, got, want [][]byte) {
	t.Helper()
	if !slices.EqualFunc(got, want, bytes.Equal) {
		t.Errorf("got  %.80x\nwant %.80x", got, want)
	}
}
