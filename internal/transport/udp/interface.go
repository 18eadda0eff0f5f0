package udp

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/lisp"
)

// bindToInterface opens a second set of sockets for sending, whose datagrams leave by one interface.
// A socket that is bound to an interface receives from no other, so the listeners stay as they are.
// IPV6_UNICAST_IF would need no second set, but Linux ignores it if another interface has a better route.
func (s *Sockets) bindToInterface(index int) error {
	for i := range s.families {
		bound := &s.onInterface[i]
		for plane, endpoints := range s.families[i].planes {
			for _, e := range endpoints {
				twin, err := s.twinOnInterface(e, index)
				if err != nil {
					return listenError(e.addr, err)
				}
				bound.planes[plane] = append(bound.planes[plane], twin)
			}
		}
		if err := s.bindPool(bound, index); err != nil {
			return err
		}
	}
	return nil
}

// twinOnInterface listens too, since the kernel may give it what arrives on the interface.
// On the data plane it therefore has as many sockets as the listener.
func (s *Sockets) twinOnInterface(e *endpoint, index int) (*endpoint, error) {
	shared := option{unix.SOL_SOCKET, unix.SO_REUSEPORT, 1}
	if err := shared.set(e.sockets[0].fd); err != nil {
		return nil, err
	}
	addr := e.addr.Addr()
	options := append(listenerOptions(e.plane, addr), interfaceOption(addr, index), shared)
	workers := 1
	if e.plane == lisp.DataPlane {
		workers = len(e.sockets)
	}
	twin := &endpoint{addr: e.addr, plane: e.plane}
	for range workers {
		sock, err := bindSocket(listenerPurposes[e.plane].on(index), e.addr, options)
		if err != nil {
			return nil, err
		}
		s.adopt(sock)
		if err := sock.startPolling(); err != nil {
			return nil, err
		}
		twin.sockets = append(twin.sockets, sock)
	}
	s.listeners = append(s.listeners, twin)
	return twin, nil
}

// familyFor returns the sockets that send to an address.
func (s *Sockets) familyFor(to netip.Addr) *family {
	leadsTo := s.interfaceLeadsTo.Load()
	if leadsTo != nil && (*leadsTo)(to) {
		return &s.onInterface[familyOf(to)]
	}
	return &s.families[familyOf(to)]
}
