package udp

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/lisp"
)

// canSegment asks first, since Linux before 4.18 would ignore the request and send one large datagram.
func canSegment(fd int) bool {
	_, err := unix.GetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT)
	return err == nil
}

// setCoalescing does nothing before Linux 5.0, where datagrams then arrive one by one.
func setCoalescing(fd int, on bool) {
	value := 0
	if on {
		value = 1
	}
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_GRO, value)
}

// appendSegments replaces the last datagram by those of a size that the kernel has joined in it.
func appendSegments(in []lisp.Datagram, size int) []lisp.Datagram {
	d := in[len(in)-1]
	in = in[:len(in)-1]
	for rest := d.Payload; len(rest) > 0; rest = rest[len(d.Payload):] {
		end := min(size, len(rest))
		d.Payload = rest[:end:end]
		in = append(in, d)
	}
	return in
}

// runWriter sends each run of datagrams as one message, which the kernel or the network card cuts up.
type runWriter struct {
	vector
	payloads [maxRunBatch]unix.Iovec
	// ends has the count of datagrams up to the end of each message.
	ends [batchSize]int
}

func newRunWriter() writer {
	w := new(runWriter)
	w.link()
	return w
}

func (w *runWriter) write(sock *socket, queue []outgoing) (int, error) {
	messages := 0
	for start := 0; start < len(queue) && messages < batchSize; messages++ {
		run := queue[start:][:runLength(queue[start:])]
		segmentSize := 0
		if len(run) > 1 {
			segmentSize = len(run[0].Payload)
		}
		w.address(messages, sock, &run[0], segmentSize)
		w.headers[messages].Iov = &w.payloads[start]
		w.headers[messages].SetIovlen(gather(w.payloads[start:], run))
		start += len(run)
		w.ends[messages] = start
	}
	sent, errno := w.call(unix.SYS_SENDMMSG, sock.fd, messages)
	if errno != 0 {
		return 0, errno
	}
	return w.ends[sent-1], nil
}

// gather points parts at the payloads, and returns how many it took. Payloads that lie end to end
// in memory share one, which the kernel copies faster.
func gather(parts []unix.Iovec, run []outgoing) (count int) {
	var end uintptr
	size := 0
	for _, d := range run {
		base := unsafe.SliceData(d.Payload)
		if count == 0 || uintptr(unsafe.Pointer(base)) != end {
			parts[count].Base = base
			size = 0
			count++
		}
		size += len(d.Payload)
		parts[count-1].SetLen(size)
		end = uintptr(unsafe.Pointer(base)) + uintptr(len(d.Payload))
	}
	return count
}
