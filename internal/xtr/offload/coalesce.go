package offload

import "github.com/lispms/lispms/internal/ippacket"

// maxRuns is how many flows a Coalescer can join at a time.
const maxRuns = 8

// Devices takes what a Coalescer puts out.
type Devices interface {
	// HasOffloads reports whether a device takes a Header other than the zero one.
	HasOffloads(device int) bool
	// Write must not keep the packet. It reports whether that went.
	Write(device int, header Header, packet []byte) bool
}

// Coalescer joins consecutive segments of TCP flows, and passes all else on as it is. The packets
// of a flow keep their order. It belongs to one goroutine.
type Coalescer struct {
	devices Devices
	runs    [maxRuns]run
	// victim is the run that ends next when all are in use.
	victim             int
	delivered, refused int
}

// run is a first segment, with the data of those that followed it.
type run struct {
	segment
	device      int
	segmentSize int
	// count is 0 while the run is not in use.
	count int
}

// NewCoalescer returns a Coalescer that writes to devices.
func NewCoalescer(devices Devices) *Coalescer {
	c := &Coalescer{devices: devices}
	for i := range c.runs {
		c.runs[i].packet = make([]byte, 0, maxPacket)
	}
	return c
}

// Add writes a packet, or holds a copy of it until Flush at the latest.
func (c *Coalescer) Add(device int, packet []byte) {
	if !c.devices.HasOffloads(device) || !c.hold(device, packet) {
		c.write(device, Header{}, packet, 1)
	}
}

// Flush writes all that is held. It counts the packets that were added since the last Flush.
func (c *Coalescer) Flush() (delivered, refused int) {
	for i := range c.runs {
		c.end(&c.runs[i])
	}
	delivered, refused = c.delivered, c.refused
	c.delivered, c.refused = 0, 0
	return delivered, refused
}

// hold reports whether the packet went into a run. If not, no earlier one of its flow is still held.
func (c *Coalescer) hold(device int, packet []byte) bool {
	s, isIP := parseSegment(packet)
	if !isIP {
		return false
	}
	for i := range c.runs {
		r := &c.runs[i]
		if r.count == 0 || r.device != device || !s.mayShareFlow(&r.segment) {
			continue
		}
		if r.isContinuedBy(&s) {
			c.extend(r, &s)
			return true
		}
		c.end(r)
	}
	if !s.isPlainData() || s.isPushed() || len(packet) > maxPacket {
		return false
	}
	r := c.freeRun()
	s.packet = r.packet[:len(packet)]
	copy(s.packet, packet)
	*r = run{segment: s, device: device, segmentSize: len(s.payload()), count: 1}
	return true
}

func (r *run) isContinuedBy(s *segment) bool {
	if !s.isPlainData() || !s.repeatsHeaders(&r.segment) {
		return false
	}
	size := len(s.payload())
	nextSequence := be.Uint32(r.tcp()[tcpSequenceAt:]) + uint32(len(r.payload()))
	if size > r.segmentSize || len(r.packet)+size > maxPacket || be.Uint32(s.tcp()[tcpSequenceAt:]) != nextSequence {
		return false
	}
	// The ID matters only in a packet that may be fragmented (RFC 6864 §4.1).
	nextID := be.Uint16(r.packet[ipv4IDAt:]) + uint16(r.count)
	if ippacket.MayFragment(s.packet) && be.Uint16(s.packet[ipv4IDAt:]) != nextID {
		return false
	}
	// A segment that stays alone is verified by the host, so the first is left until now.
	return s.isIntact() && (r.count > 1 || r.isIntact())
}

// extend ends the run after a segment that can only be the last.
func (c *Coalescer) extend(r *run, s *segment) {
	r.packet = append(r.packet, s.payload()...)
	r.count++
	if s.isPushed() {
		r.tcp()[tcpFlagsAt] |= psh
	}
	if s.isPushed() || len(s.payload()) < r.segmentSize {
		c.end(r)
	}
}

func (c *Coalescer) freeRun() *run {
	for i := range c.runs {
		if c.runs[i].count == 0 {
			return &c.runs[i]
		}
	}
	r := &c.runs[c.victim]
	c.victim = (c.victim + 1) % maxRuns
	c.end(r)
	return r
}

func (c *Coalescer) end(r *run) {
	count := r.count
	r.count = 0
	switch {
	case count == 1:
		c.write(r.device, Header{}, r.packet, 1)
	case count > 1:
		c.write(r.device, r.seal(), r.packet, count)
	}
}

// seal makes the run one packet, which the host can take whole or cut up again.
func (r *run) seal() Header {
	ippacket.SetLength(r.packet)
	tcp := r.tcp()
	be.PutUint16(tcp[tcpChecksumAt:], ippacket.Sum(pseudoHeaderSum(r.packet)+uint32(len(tcp)), nil))

	header := Header{flagsAt: needsChecksum, kindAt: kindOf(r.packet)}
	header.setField(headersLenAt, r.headersLen)
	header.setField(segmentSizeAt, r.segmentSize)
	header.setField(checksumStartAt, r.tcpStart)
	header.setField(checksumOffsetAt, tcpChecksumAt)
	return header
}

func (c *Coalescer) write(device int, header Header, packet []byte, count int) {
	if c.devices.Write(device, header, packet) {
		c.delivered += count
	} else {
		c.refused += count
	}
}
