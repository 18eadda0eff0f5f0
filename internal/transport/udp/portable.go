package udp

import (
	"cmp"
	"errors"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/lisp"
)

// portableReader fills a batch with one recvmsg for each datagram.
type portableReader struct {
	sockets  *Sockets
	listener *endpoint
	buffers  []byte
	control  controlBuffer
}

func newPortableReader(s *Sockets, l *endpoint) reader {
	return &portableReader{sockets: s, listener: l, buffers: make([]byte, batchSize*slotSize)}
}

func (r *portableReader) read(fd int, in []lisp.Datagram) ([]lisp.Datagram, bool) {
	for i := range batchSize {
		buffer := r.buffers[i*slotSize:][:maxDatagram:maxDatagram]
		control := r.control.bytes()
		size, controlSize, flags, from, err := unix.Recvmsg(fd, buffer, control, 0)
		if err != nil {
			return in, i == 0 && errors.Is(err, unix.EAGAIN)
		}
		if flags&unix.MSG_TRUNC != 0 {
			r.sockets.counters.truncated.Add(1)
			continue
		}
		d := lisp.Datagram{
			Payload: buffer[:size], Plane: r.listener.plane,
			Local: r.listener.addr, Remote: fromSockaddr(from),
		}
		parseControl(control[:controlSize], &d)
		if r.sockets.host.Load().broadcast[d.Local.Addr()] {
			d.Local = r.listener.addr
		}
		in = append(in, d)
	}
	return in, false
}

// portableWriter makes one sendmsg for each datagram.
type portableWriter struct{}

func (w portableWriter) write(sock *socket, queue []outgoing) (int, error) {
	for i, d := range queue {
		if err := w.writeOne(sock, d); err != nil {
			if i == 0 {
				return 0, err
			}
			return i, nil
		}
	}
	return len(queue), nil
}

func (portableWriter) writeOne(sock *socket, d outgoing) error {
	v4 := sock.addr.Addr().Is4()
	ttl := d.TTL
	tos := d.TOS
	if v4 {
		// macOS takes the IPv4 TTL only as an option of the socket.
		sock.mu.Lock()
		defer sock.mu.Unlock()
		if err := errors.Join(
			updateOption(sock.fd, unix.IP_TTL, &sock.ttl, cmp.Or(int(ttl), sock.defaultTTL)),
			updateOption(sock.fd, unix.IP_TOS, &sock.tos, int(tos)),
		); err != nil {
			return err
		}
		ttl = 0
		tos = 0
	}
	var control controlBuffer
	return unix.Sendmsg(sock.fd, d.Payload, control.encode(v4, d.source, ttl, tos, 0), toSockaddr(d.Remote), 0)
}

func updateOption(fd, name int, current *int, wanted int) error {
	if *current == wanted {
		return nil
	}
	if err := (option{unix.IPPROTO_IP, name, wanted}).set(fd); err != nil {
		return err
	}
	*current = wanted
	return nil
}
