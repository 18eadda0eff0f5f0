package udp

import (
	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/lisp"
)

// bindToInterface makes all that s sends leave by one interface. A socket that is bound to
// an interface receives from no other, so each control listener gets a twin for sending.
// IPV6_UNICAST_IF would need no twin, but Linux ignores it if another interface has a better route.
func (s *Sockets) bindToInterface(index int) error {
	for _, sock := range s.all {
		isListener := sock.file != nil
		if isListener {
			continue
		}
		if err := interfaceOption(sock.addr.Addr(), index).set(sock.fd); err != nil {
			return err
		}
	}
	for i := range s.families {
		f := &s.families[i]
		for j, e := range f.planes[lisp.ControlPlane] {
			twin, err := s.twinOnInterface(e, index)
			if err != nil {
				return listenError(e.addr, err)
			}
			f.planes[lisp.ControlPlane][j] = twin
		}
	}
	return nil
}

// twinOnInterface listens too, since the kernel may give it what arrives on the interface.
func (s *Sockets) twinOnInterface(e *endpoint, index int) (*endpoint, error) {
	addr := e.addr.Addr()
	options := append(listenerOptions(e.plane, addr), interfaceOption(addr, index))
	sock, err := e.sockets[0].twin(unix.SO_REUSEPORT, options)
	if err != nil {
		return nil, err
	}
	s.adopt(sock)
	twin := &endpoint{addr: e.addr, plane: e.plane, sockets: []*socket{sock}}
	s.listeners = append(s.listeners, twin)
	return twin, sock.startPolling()
}
