package udp

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/lisp"
)

func (s *Sockets) bindAll(cfg Config) error {
	for plane, listens := range [][]transport.Listen{lisp.ControlPlane: cfg.Control, lisp.DataPlane: cfg.Data} {
		for _, l := range listens {
			if err := s.listen(lisp.Plane(plane), l, cfg.Workers); err != nil {
				return err
			}
		}
	}
	for i := range s.families {
		f := &s.families[i]
		if err := s.bindReplySockets(f); err != nil {
			return fmt.Errorf("open a socket for Map-Replies: %w", err)
		}
		if err := s.bindPool(f, 0); err != nil {
			return fmt.Errorf("open a socket for sending data: %w", err)
		}
	}
	if cfg.leaveBy != 0 {
		return s.bindToInterface(cfg.leaveBy)
	}
	return nil
}

func (s *Sockets) listen(plane lisp.Plane, l transport.Listen, workers int) error {
	first, err := bindListen(plane, l)
	if err != nil {
		return err
	}
	s.adopt(first...)
	for _, sock := range first {
		e := &endpoint{addr: sock.addr, wildcard: sock.addr.Addr().IsUnspecified(), plane: plane, sockets: []*socket{sock}}
		// The port was bound exclusively, so another server on it is an error
		// in either order. Only now is it opened to the other workers.
		for len(e.sockets) < workers || sock.hasInheritedTwin() {
			next, err := sock.twin(unix.SO_REUSEPORT, listenerOptions(plane, sock.addr.Addr()))
			if err != nil {
				return listenError(sock.addr, err)
			}
			s.adopt(next)
			e.sockets = append(e.sockets, next)
		}
		for _, sock := range e.sockets {
			if err := sock.startPolling(); err != nil {
				return listenError(sock.addr, err)
			}
		}
		s.listeners = append(s.listeners, e)
		f := &s.families[familyOf(e.addr.Addr())]
		f.planes[plane] = append(f.planes[plane], e)
	}
	return nil
}

// bindListen binds one socket for each family of l.
func bindListen(plane lisp.Plane, l transport.Listen) ([]*socket, error) {
	bind := func(addr netip.Addr, port uint16) (*socket, error) {
		at := netip.AddrPortFrom(addr, port)
		sock, err := bindSocket(listenerPurposes[plane], at, listenerOptions(plane, addr))
		return sock, listenError(at, err)
	}
	addr := l.Addr.Unmap()
	if addr.IsValid() {
		if addr.IsMulticast() || addr == limitedBroadcast {
			return nil, listenError(netip.AddrPortFrom(addr, l.Port), errors.New("not a unicast address"))
		}
		sock, err := bind(addr, l.Port)
		if err != nil {
			return nil, err
		}
		return []*socket{sock}, nil
	}
	for tries := 1; ; tries++ {
		v4, err := bind(netip.IPv4Unspecified(), l.Port)
		if err != nil {
			return nil, err
		}
		v6, err := bind(netip.IPv6Unspecified(), v4.addr.Port())
		if err == nil {
			return []*socket{v4, v6}, nil
		}
		if lacksIPv6(err) {
			return []*socket{v4}, nil
		}
		_ = v4.close()
		// An ephemeral port that is free in IPv4 may be taken in IPv6.
		if l.Port != 0 || !errors.Is(err, unix.EADDRINUSE) || tries == 10 {
			return nil, err
		}
	}
}

func lacksIPv6(err error) bool {
	return errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.EADDRNOTAVAIL)
}

func listenError(at netip.AddrPort, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.EADDRNOTAVAIL):
		return fmt.Errorf("listen on UDP %s: this host has no such address: %w", at, err)
	}
	return fmt.Errorf("listen on UDP %s: %w", at, err)
}

// bindReplySockets lets control messages leave from every data listener's
// address. From the data port they would be read as data.
func (s *Sockets) bindReplySockets(f *family) error {
	for _, data := range f.planes[lisp.DataPlane] {
		addr := data.addr.Addr()
		if slices.ContainsFunc(f.planes[lisp.ControlPlane], func(e *endpoint) bool { return e.covers(addr) }) {
			continue
		}
		sock, err := bindSocket(forReplies, netip.AddrPortFrom(addr, lisp.ControlPort), controlOptions(addr))
		if err != nil {
			if sock, err = bindSocket(forReplies, netip.AddrPortFrom(addr, 0), controlOptions(addr)); err != nil {
				return err
			}
		}
		s.adopt(sock)
		if err := refuseInput(sock.fd); err != nil {
			return err
		}
		reply := &endpoint{addr: sock.addr, wildcard: data.wildcard, sockets: []*socket{sock}}
		f.planes[lisp.ControlPlane] = append(f.planes[lisp.ControlPlane], reply)
	}
	return nil
}

// bindPool opens the data plane's source ports. Each has two sockets, because
// whether to fragment cannot be chosen for a single datagram. They send by the
// interface with the index leaveBy, unless that is zero.
func (s *Sockets) bindPool(f *family, leaveBy int) error {
	data := f.planes[lisp.DataPlane]
	if len(data) == 0 {
		return nil
	}
	// A socket that is bound to the only source needs no control message for it.
	addr := data[0].addr.Addr()
	if len(data) > 1 {
		addr = wildcardOf(addr)
	}
	options := func(fragment bool) []option {
		if leaveBy == 0 {
			return poolOptions(addr, fragment)
		}
		return append(poolOptions(addr, fragment), interfaceOption(addr, leaveBy))
	}
	for i := range f.pool {
		fragmenting, err := bindSocket(forSending.on(leaveBy), netip.AddrPortFrom(addr, 0), options(true))
		if err != nil {
			return err
		}
		s.adopt(fragmenting)
		// Linux gives a port's ICMP errors to the socket that was bound last.
		whole, err := fragmenting.twin(sharePoolPort, options(false))
		if err != nil {
			return err
		}
		s.adopt(whole)
		for _, sock := range []*socket{fragmenting, whole} {
			sock.hearsICMP = haveErrorQueue
			// With the option cleared, nobody else can join the port.
			if err := errors.Join(refuseInput(sock.fd), option{unix.SOL_SOCKET, sharePoolPort, 0}.set(sock.fd)); err != nil {
				return err
			}
		}
		whole.fragmenting = fragmenting
		f.pool[i] = whole
	}
	return nil
}

// adopt makes s the owner of the sockets, to be closed with it.
func (s *Sockets) adopt(sockets ...*socket) {
	for _, sock := range sockets {
		sock.index = len(s.all)
		s.all = append(s.all, sock)
	}
}
