package device

import (
	"errors"
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/xtr/offload"
)

const (
	// batchSize is the count of packets at which Read stops reading. The last read may give many more.
	batchSize = 128
	// maxFrame has room for an IPv6 header before the largest payload, or for an Ethernet header and two VLAN tags.
	maxFrame = maxIPPacket + 40
	// arenaSize holds a full batch of common packets, packed end to end.
	arenaSize = batchSize*2048 + maxFrame
)

// reader gathers the batches of one device.
type reader struct {
	device   *device
	headroom int
	handle   func(buffers [][]byte)

	// frame takes one read, which may be a TCP packet of many segments.
	frame    []byte
	splitter offload.Splitter
	// buffers lie in the first used bytes of arena.
	buffers [][]byte
	arena   []byte
	used    int
	// errno is that of the latest read.
	errno unix.Errno
}

// Read passes batches of a device's packets to handle, until Interrupt or a failure. Large TCP
// packets come as their segments. Each packet starts headroom bytes into its buffer, which is
// valid until handle returns. Read never waits for a batch to fill.
func (t *Tunnel) Read(device, headroom int, handle func(buffers [][]byte)) error {
	d := t.devices[device]
	poller, err := d.file.SyscallConn()
	if err != nil {
		return err
	}
	r := &reader{
		device: d, headroom: headroom, handle: handle,
		frame:   make([]byte, offload.HeaderLen+maxFrame),
		buffers: make([][]byte, 0, 2*batchSize),
		arena:   make([]byte, headroom+arenaSize),
	}
	readBatch := r.readBatch
	for {
		err := poller.Read(readBatch)
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil
		case err != nil, r.errno == unix.EBADFD:
			return fmt.Errorf("device %s was removed", d.file.Name())
		case r.errno != 0 && r.errno != unix.EINTR && r.errno != unix.EAGAIN:
			return fmt.Errorf("reading from device %s: %w", d.file.Name(), r.errno)
		}
	}
}

// readBatch keeps an upgrade waiting until all that it has read is handled. It reports false if the device is empty.
func (r *reader) readBatch(fd uintptr) (done bool) {
	r.device.kept.Lock()
	defer r.device.kept.Unlock()
	for packets := 0; packets < batchSize; {
		// The scheduler is not told, because the device never blocks.
		size, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&r.frame[0])), uintptr(len(r.frame)))
		r.errno = errno
		if errno != 0 {
			break
		}
		packets += max(r.add(r.frame[:size]), 1)
	}
	r.flush()
	return r.errno != unix.EAGAIN
}

// add puts the packets of one read in the batch, and counts them.
func (r *reader) add(frame []byte) (packets int) {
	var header offload.Header
	if r.device.hasOffloads {
		frame = frame[copy(header[:], frame):]
	}
	if !r.splitter.Reset(header, frame) {
		r.device.malformed.Add(1)
	}
	for ; r.splitter.NextLen() > 0; packets++ {
		size := r.headroom + r.splitter.NextLen()
		if r.used+size > len(r.arena) || len(r.buffers) == cap(r.buffers) {
			r.flush()
		}
		buffer := r.arena[r.used:][:size:size]
		r.used += size
		r.splitter.Next(buffer[r.headroom:])
		r.buffers = append(r.buffers, buffer)
	}
	return packets
}

func (r *reader) flush() {
	if len(r.buffers) > 0 {
		r.handle(r.buffers)
	}
	r.buffers = r.buffers[:0]
	r.used = 0
}

// Malformed counts the packets that Read dropped because their offload header did not fit them.
func (t *Tunnel) Malformed() (count uint64) {
	for _, d := range t.devices {
		count += d.malformed.Load()
	}
	return count
}

// Deliver hands a packet or a frame to the host, and reports whether it went.
func (t *Tunnel) Deliver(device int, packet []byte) bool {
	return t.Write(device, offload.Header{}, packet)
}

// Write is Deliver with a header. It is part of offload.Devices.
func (t *Tunnel) Write(device int, header offload.Header, packet []byte) bool {
	d := t.devices[device]
	parts := [2]unix.Iovec{{Base: &header[0]}, {Base: unsafe.SliceData(packet)}}
	if d.hasOffloads {
		parts[0].SetLen(len(header))
	}
	parts[1].SetLen(len(packet))
	_, _, errno := unix.RawSyscall(unix.SYS_WRITEV, uintptr(d.fd), uintptr(unsafe.Pointer(&parts)), uintptr(len(parts)))
	return errno == 0
}
