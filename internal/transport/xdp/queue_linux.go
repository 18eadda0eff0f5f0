package xdp

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	frameSize = 2048
	// maxFrameLen is what fits a frame beside the room that the kernel keeps at its start.
	maxFrameLen = frameSize - unix.XDP_PACKET_HEADROOM
	// The first frames of a queue's memory receive, and the others send.
	receiveFrames = 2048
	sendFrames    = 512
	// maxKicks bounds the system calls for one batch. The kernel copies 32 frames in each.
	maxKicks = sendFrames / 16
)

// queue is the AF_XDP socket of one receive queue.
type queue struct {
	fd     int
	file   *os.File
	poller syscall.RawConn
	frames []byte

	// We give empty frames in fill, and get them back in received. We give full ones in send, and get them back in completed.
	fill, completed ring[uint64]
	received, send  ring[unix.XDPDesc]
	// free lists the frames for sending, and queued counts those that flush has yet to give the kernel.
	free   []uint64
	queued uint32

	zeroCopy bool
	// sendFailed counts the frames that the interface dropped.
	sendFailed atomic.Uint64
}

// openQueue binds a socket, in zero-copy mode if flags and the driver allow it.
func openQueue(ifindex, number int, flags uint16) (*queue, error) {
	fd, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("opening an AF_XDP socket: %w", err)
	}
	q := &queue{fd: fd}
	if err := q.shareMemory(); err != nil {
		q.close()
		return nil, fmt.Errorf("sharing memory with the kernel: %w", err)
	}
	for i := range uint32(receiveFrames) {
		*q.fill.slot(i) = uint64(i) * frameSize
	}
	q.fill.producer.Store(receiveFrames)
	for i := range uint64(sendFrames) {
		q.free = append(q.free, (receiveFrames+i)*frameSize)
	}
	err = unix.Bind(fd, &unix.SockaddrXDP{Flags: flags, Ifindex: uint32(ifindex), QueueID: uint32(number)})
	if err == nil {
		q.file = os.NewFile(uintptr(fd), "AF_XDP")
		q.poller, err = q.file.SyscallConn()
	}
	if err != nil {
		q.close()
		return nil, fmt.Errorf("binding to queue %d: %w", number, err)
	}
	options, _ := getOption[uint32](fd, unix.XDP_OPTIONS)
	q.zeroCopy = options&unix.XDP_OPTIONS_ZEROCOPY != 0
	return q, nil
}

func (q *queue) shareMemory() (err error) {
	const size = (receiveFrames + sendFrames) * frameSize
	q.frames, err = unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return err
	}
	region := unix.XDPUmemReg{Addr: uint64(uintptr(unsafe.Pointer(&q.frames[0]))), Len: size, Size: frameSize}
	regionBytes := unsafe.String((*byte)(unsafe.Pointer(&region)), unsafe.Sizeof(region))
	if err := unix.SetsockoptString(q.fd, unix.SOL_XDP, unix.XDP_UMEM_REG, regionBytes); err != nil {
		return err
	}
	for option, slots := range map[int]int{
		unix.XDP_UMEM_FILL_RING: receiveFrames, unix.XDP_RX_RING: receiveFrames,
		unix.XDP_UMEM_COMPLETION_RING: sendFrames, unix.XDP_TX_RING: sendFrames,
	} {
		if err := unix.SetsockoptInt(q.fd, unix.SOL_XDP, option, slots); err != nil {
			return err
		}
	}
	at, err := getOption[unix.XDPMmapOffsets](q.fd, unix.XDP_MMAP_OFFSETS)
	if err != nil {
		return err
	}
	var errs [4]error
	q.fill, errs[0] = mapRing[uint64](q.fd, unix.XDP_UMEM_PGOFF_FILL_RING, at.Fr, receiveFrames)
	q.received, errs[1] = mapRing[unix.XDPDesc](q.fd, unix.XDP_PGOFF_RX_RING, at.Rx, receiveFrames)
	q.send, errs[2] = mapRing[unix.XDPDesc](q.fd, unix.XDP_PGOFF_TX_RING, at.Tx, sendFrames)
	q.completed, errs[3] = mapRing[uint64](q.fd, unix.XDP_UMEM_PGOFF_COMPLETION_RING, at.Cr, sendFrames)
	return errors.Join(errs[:]...)
}

func getOption[T uint32 | unix.XDPMmapOffsets | unix.XDPStatistics](fd, name int) (value T, err error) {
	size := uint32(unsafe.Sizeof(value))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_XDP, uintptr(name),
		uintptr(unsafe.Pointer(&value)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return value, errno
	}
	return value, nil
}

// lostItsInterface reports it only once. The socket stays useless, even if the interface comes back.
func (q *queue) lostItsInterface() bool {
	errno, _ := unix.GetsockoptInt(q.fd, unix.SOL_SOCKET, unix.SO_ERROR)
	return unix.Errno(errno) == unix.ENETDOWN
}

// overflows returns how many frames the kernel had no room for.
func (q *queue) overflows() uint64 {
	stats, _ := getOption[unix.XDPStatistics](q.fd, unix.XDP_STATISTICS)
	return stats.Rx_dropped + stats.Rx_ring_full
}

// frame returns the i-th of the received frames that are waiting.
func (q *queue) frame(i uint32) []byte {
	desc := q.received.slot(q.received.consumer.Load() + i)
	return q.frames[desc.Addr:][:desc.Len]
}

// release gives the first received frames back to the kernel.
func (q *queue) release(count uint32) {
	from := q.received.consumer.Load()
	to := q.fill.producer.Load()
	for i := range count {
		*q.fill.slot(to + i) = q.received.slot(from+i).Addr &^ (frameSize - 1)
	}
	q.received.consumer.Store(from + count)
	q.fill.producer.Store(to + count)
}

// nextFrame returns the frame that enqueue will send, or nil if the kernel has them all.
func (q *queue) nextFrame() []byte {
	if len(q.free) == 0 {
		return nil
	}
	return q.frames[q.free[len(q.free)-1]:][:frameSize]
}

func (q *queue) enqueue(length int) {
	last := len(q.free) - 1
	*q.send.slot(q.send.producer.Load() + q.queued) = unix.XDPDesc{Addr: q.free[last], Len: uint32(length)}
	q.free = q.free[:last]
	q.queued++
}

// flush has the kernel send, and reports whether it has taken every frame.
func (q *queue) flush() (done bool) {
	q.send.producer.Store(q.send.producer.Load() + q.queued)
	q.queued = 0
	for kicks := 0; q.send.waiting() > 0 && kicks < maxKicks; kicks++ {
		_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(q.fd), 0, 0, unix.MSG_DONTWAIT, 0, 0)
		if errno == unix.EBUSY && !q.zeroCopy {
			q.sendFailed.Add(1)
		}
		if errno != unix.EAGAIN && errno != unix.EBUSY {
			break
		}
	}
	from := q.completed.consumer.Load()
	count := q.completed.waiting()
	for i := range count {
		q.free = append(q.free, *q.completed.slot(from + i))
	}
	q.completed.consumer.Store(from + count)
	return q.send.waiting() == 0
}

// interrupt makes this and every later wait fail.
func (q *queue) interrupt() { _ = q.file.SetReadDeadline(time.Unix(1, 0)) }

func (q *queue) close() {
	for _, memory := range [][]byte{q.fill.memory, q.completed.memory, q.received.memory, q.send.memory, q.frames} {
		_ = unix.Munmap(memory) // it may never have been mapped
	}
	if q.file != nil {
		_ = q.file.Close()
	} else {
		_ = unix.Close(q.fd)
	}
}
