package udp

import (
	"cmp"
	"net/netip"

	"github.com/lispms/lispms/lisp"
)

// SourceOf returns the address and port that a datagram would leave from.
func (s *Sockets) SourceOf(d *lisp.Datagram) netip.AddrPort {
	sock, source := s.route(d, 0)
	if sock == nil {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(cmp.Or(source, sock.addr.Addr()), sock.addr.Port())
}
