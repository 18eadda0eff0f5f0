package netlab

import "slices"

// Tap records the frames that cross a device, in both directions, and sends more.
type Tap struct {
	host   *Host
	socket packetSocket
	frames []Frame
}

// Frame is an Ethernet frame, with its VLAN tag if it had one.
type Frame struct {
	Bytes []byte
	// Outgoing is true if the host sent it.
	Outgoing bool
}

// Tap starts to record on a device.
func (h *Host) Tap(device string) *Tap {
	h.lab.t.Helper()
	// Otherwise a batch of datagrams would be seen as one large one.
	h.IP("link set %s gso_max_segs 1", device)
	tap := &Tap{host: h}
	h.must(h.Enter(func() error { return tap.socket.open(device) }))
	h.lab.t.Cleanup(tap.socket.close)
	return tap
}

// Frames returns all that was recorded so far, without what Send sent.
func (t *Tap) Frames() []Frame {
	t.host.lab.t.Helper()
	more, err := t.socket.drain()
	t.host.must(err)
	t.frames = append(t.frames, more...)
	return slices.Clip(t.frames)
}

// Send sends a frame out of the device.
func (t *Tap) Send(frame []byte) {
	t.host.lab.t.Helper()
	t.host.must(t.socket.send(frame))
}
