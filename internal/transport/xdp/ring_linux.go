package xdp

import (
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ring is a queue in memory that is shared with the kernel. One side produces and the other consumes.
type ring[T uint64 | unix.XDPDesc] struct {
	memory             []byte
	producer, consumer *atomic.Uint32
	// slots has a power of two as its length.
	slots []T
}

func mapRing[T uint64 | unix.XDPDesc](fd int, page int64, at unix.XDPRingOffset, size int) (r ring[T], err error) {
	var slot T
	length := int(at.Desc) + size*int(unsafe.Sizeof(slot))
	r.memory, err = unix.Mmap(fd, page, length, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	if err != nil {
		return r, err
	}
	r.producer = (*atomic.Uint32)(unsafe.Pointer(&r.memory[at.Producer]))
	r.consumer = (*atomic.Uint32)(unsafe.Pointer(&r.memory[at.Consumer]))
	r.slots = unsafe.Slice((*T)(unsafe.Pointer(&r.memory[at.Desc])), size)
	return r, nil
}

// waiting returns how many slots are produced and not yet consumed.
func (r *ring[T]) waiting() uint32 { return r.producer.Load() - r.consumer.Load() }

// slot takes a producer's or a consumer's count.
func (r *ring[T]) slot(count uint32) *T { return &r.slots[count&uint32(len(r.slots)-1)] }
