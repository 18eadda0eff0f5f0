package udp

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/lisp"
)

const haveBatchCalls = true

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	size uint32
}

// vector is the argument of recvmmsg and sendmmsg, with all that it points to.
type vector struct {
	headers [batchSize]mmsghdr
	slots   [batchSize]struct {
		payload unix.Iovec
		control controlBuffer
		// name holds an IPv4 socket address too, with its port in the same place.
		name unix.RawSockaddrInet6
	}
}

func (v *vector) link() {
	for i := range v.headers {
		header := &v.headers[i]
		slot := &v.slots[i]
		header.Name = (*byte)(unsafe.Pointer(&slot.name))
		header.Control = &slot.control.bytes()[0]
		header.Iov = &slot.payload
		header.SetIovlen(1)
	}
}

// call does not tell the scheduler, because the socket never blocks.
func (v *vector) call(trap uintptr, fd, count int) (int, unix.Errno) {
	done, _, errno := unix.RawSyscall6(trap, uintptr(fd), uintptr(unsafe.Pointer(&v.headers)), uintptr(count), 0, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(done), 0
}

// address gives message i the outer headers of d. A segmentSize other than 0 has the kernel cut it up.
func (v *vector) address(i int, sock *socket, d *outgoing, segmentSize int) {
	header := &v.headers[i]
	slot := &v.slots[i]
	v4 := sock.addr.Addr().Is4()
	if v4 {
		*asInet4(&slot.name) = unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: d.Remote.Addr().As4()}
		header.Namelen = unix.SizeofSockaddrInet4
	} else {
		slot.name = unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: d.Remote.Addr().As16()}
		header.Namelen = unix.SizeofSockaddrInet6
	}
	binary.BigEndian.PutUint16(portBytes(&slot.name), d.Remote.Port())
	header.SetControllen(len(slot.control.encode(v4, d.source, d.TTL, d.TOS, segmentSize)))
}

func portBytes(name *unix.RawSockaddrInet6) []byte { return (*[2]byte)(unsafe.Pointer(&name.Port))[:] }

func asInet4(name *unix.RawSockaddrInet6) *unix.RawSockaddrInet4 {
	return (*unix.RawSockaddrInet4)(unsafe.Pointer(name))
}

func addrOf(name *unix.RawSockaddrInet6) netip.Addr {
	if name.Family == unix.AF_INET6 {
		return netip.AddrFrom16(name.Addr).Unmap()
	}
	return netip.AddrFrom4(asInet4(name).Addr)
}

type batchReader struct {
	vector
	listener *endpoint
	counters *counters
	buffers  []byte
}

func newBatchReader(s *Sockets, l *endpoint) reader {
	r := &batchReader{listener: l, counters: s.counters, buffers: make([]byte, batchSize*slotSize)}
	r.link()
	for i := range r.slots {
		r.slots[i].payload.Base = &r.buffers[i*slotSize]
		r.slots[i].payload.SetLen(maxDatagram)
		r.rearm(i)
	}
	return r
}

// rearm restores the lengths that the kernel overwrites.
func (r *batchReader) rearm(i int) {
	r.headers[i].Namelen = unix.SizeofSockaddrInet6
	r.headers[i].SetControllen(len(r.slots[i].control.bytes()))
}

func (r *batchReader) read(fd int, in []lisp.Datagram) ([]lisp.Datagram, bool) {
	count, errno := r.call(unix.SYS_RECVMMSG, fd, batchSize)
	for i := range count {
		header := &r.headers[i]
		slot := &r.slots[i]
		control := slot.control.bytes()[:header.Controllen]
		r.rearm(i)
		if header.Flags&unix.MSG_TRUNC != 0 {
			r.counters.truncated.Add(1)
			continue
		}
		in = append(in, lisp.Datagram{
			Payload: r.buffers[i*slotSize:][:header.size:maxDatagram],
			Local:   r.listener.addr,
			Remote:  netip.AddrPortFrom(addrOf(&slot.name), binary.BigEndian.Uint16(portBytes(&slot.name))),
			Plane:   r.listener.plane,
		})
		segmentSize := parseControl(control, &in[len(in)-1])
		if segmentSize > 0 {
			in = appendSegments(in, segmentSize)
		}
	}
	return in, errno == unix.EAGAIN
}

type batchWriter struct{ vector }

func newBatchWriter() writer {
	w := new(batchWriter)
	w.link()
	return w
}

func (w *batchWriter) write(sock *socket, queue []outgoing) (int, error) {
	for i := range queue {
		d := &queue[i]
		slot := &w.slots[i]
		slot.payload.Base = unsafe.SliceData(d.Payload)
		slot.payload.SetLen(len(d.Payload))
		w.address(i, sock, d, 0)
	}
	sent, errno := w.call(unix.SYS_SENDMMSG, sock.fd, len(queue))
	if errno != 0 {
		return 0, errno
	}
	return sent, nil
}
