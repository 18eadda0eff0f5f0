package udp

import (
	"errors"
	"os"
	"time"

	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

// slotSize is the distance between receive buffers. It is no power of two, so
// that the headers of a batch do not compete for the same cache lines.
const slotSize = maxDatagram + 1 + 192

// reader takes what is waiting on a socket, without blocking, and appends it to
// in. The payloads are valid until the next call.
type reader interface {
	read(fd int, in []lisp.Datagram) (_ []lisp.Datagram, wouldBlock bool)
}

// work is a worker's loop: receive, handle, send, until the socket is interrupted.
func (s *Sockets) work(l *endpoint, sock *socket, handle transport.Handler, sender *Sender) {
	var r reader
	if s.portable {
		r = newPortableReader(s, l)
	} else {
		r = newBatchReader(s, l)
	}
	in := make([]lisp.Datagram, 0, batchSize)
	var out lisp.Batch
	// If tryRead gets datagrams, it keeps an upgrade waiting until they have been handled.
	tryRead := func(fd uintptr) bool {
		var wouldBlock bool
		sock.kept.Lock()
		in, wouldBlock = r.read(int(fd), in[:0])
		if len(in) == 0 {
			sock.kept.Unlock()
			return !wouldBlock
		}
		return true
	}
	for {
		in = in[:0]
		err := sock.poller.Read(tryRead)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
		if err != nil {
			// The poller refuses to wait after an error event, until the next event.
			time.Sleep(time.Millisecond)
			tryRead(uintptr(sock.fd))
		}
		if len(in) == 0 {
			continue
		}
		if s.segments && l.plane == lisp.DataPlane {
			s.rawReaders.note(in)
		}
		handle(in, time.Now(), &out)
		sender.send(out.Datagrams)
		sock.kept.Unlock()
		out.Reset()
	}
}
