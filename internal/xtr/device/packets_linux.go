package device

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

const (
	batchSize = 64
	// maxFrame has room for an Ethernet header and two VLAN tags.
	maxFrame = maxIPPacket + ethernetHeader + 8
	// arenaSize holds a full batch of common packets, packed end to end.
	arenaSize = batchSize*2048 + maxFrame
)

// Read passes batches of a device's packets to handle, until Interrupt or a
// failure. Each packet starts headroom bytes into its buffer, which is valid
// until handle returns. Read never waits for a batch to fill.
func (t *Tunnel) Read(device, headroom int, handle func(buffers [][]byte)) error {
	file := t.devices[device].file
	kept := t.devices[device].kept
	poller, err := file.SyscallConn()
	if err != nil {
		return err
	}
	arena := make([]byte, arenaSize)
	buffers := make([][]byte, 0, batchSize)
	var readErr error
	// If drain gets packets, it keeps an upgrade waiting until they have been handled.
	drain := func(fd uintptr) (done bool) {
		kept.Lock()
		for free := arena; len(buffers) < batchSize && len(free) >= headroom+maxFrame; {
			var size int
			size, readErr = unix.Read(int(fd), free[headroom:])
			if readErr != nil {
				break
			}
			end := headroom + size
			buffers = append(buffers, free[:end:end])
			free = free[end:]
		}
		if len(buffers) == 0 {
			kept.Unlock()
		}
		return len(buffers) > 0 || !errors.Is(readErr, unix.EAGAIN)
	}
	for {
		buffers = buffers[:0]
		err := poller.Read(drain)
		if len(buffers) > 0 {
			handle(buffers)
			kept.Unlock()
			continue
		}
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil
		case err != nil, errors.Is(readErr, unix.EBADFD):
			return fmt.Errorf("device %s was removed", file.Name())
		case !errors.Is(readErr, unix.EINTR):
			return fmt.Errorf("reading from device %s: %w", file.Name(), readErr)
		}
	}
}

// Deliver hands a packet or a frame to the host, and reports whether it went.
func (t *Tunnel) Deliver(device int, packet []byte) bool {
	_, err := unix.Write(t.devices[device].fd, packet)
	return err == nil
}
