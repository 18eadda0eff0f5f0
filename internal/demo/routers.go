package demo

import (
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/lig"
	"github.com/lispms/lispms/lisp"
)

// The routers here know just enough for one flow to one destination.

type socket struct{ *net.UDPConn }

func (s socket) addr() netip.AddrPort { return s.LocalAddr().(*net.UDPAddr).AddrPort() }

func (s socket) send(to netip.AddrPort, message []byte) error {
	_, err := s.WriteToUDPAddrPort(message, to)
	return err
}

func (s socket) receive(deadline time.Time) ([]byte, netip.AddrPort, error) {
	if err := s.SetReadDeadline(deadline); err != nil {
		return nil, netip.AddrPort{}, err
	}
	buffer := make([]byte, lisp.MaxMessageSize)
	n, from, err := s.ReadFromUDPAddrPort(buffer)
	return buffer[:max(n, 0)], from, err
}

func openRouters() (ingress *itr, egress *etr, closeAll func(), err error) {
	var sockets []socket
	closeAll = func() {
		for _, s := range sockets {
			s.Close()
		}
	}
	for range 4 {
		conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: loopback.AsSlice()})
		if err != nil {
			closeAll()
			return nil, nil, nil, err
		}
		sockets = append(sockets, socket{conn})
	}
	egress = &etr{control: sockets[0], data: sockets[1]}
	ingress = &itr{control: sockets[2], data: sockets[3], etrPort: egress.data.addr().Port()}
	return ingress, egress, closeAll, nil
}

// hostPacket is what the host behind the ITR sends.
func hostPacket(text string) []byte {
	return ippacket.AppendUDP(nil, netip.AddrPortFrom(source, 40000), netip.AddrPortFrom(destination, 9), []byte(text))
}

type itr struct {
	control, data   socket
	resolver, relay netip.AddrPort
	// etrPort stands in for 4341, since all routers share one address.
	etrPort  uint16
	assisted bool
	pending  map[uint64]bool // nonces
	locator  netip.Addr      // the map-cache
}

func (r *itr) restart(assisted bool) {
	r.assisted, r.pending, r.locator = assisted, map[uint64]bool{}, netip.Addr{}
}

// send forwards a packet. On a miss it asks the resolver and drops the packet,
// or, with assistance, hands the packet to the relay as the request.
func (r *itr) send(packet []byte) (missed bool, err error) {
	var header lisp.DataHeader
	switch {
	case r.locator.IsValid():
		return false, r.data.send(netip.AddrPortFrom(r.locator, r.etrPort), append(header.AppendTo(nil), packet...))
	case r.assisted:
		header = lisp.DataHeader{HasNonce: true, EchoNonce: true, Nonce: rand.Uint32N(1 << 24)}
		r.pending[uint64(header.Nonce)] = true
		return true, r.data.send(r.relay, append(header.AppendTo(nil), packet...))
	default:
		nonce, request := lig.Request(lisp.AddrEID(0, destination), r.control.addr())
		r.pending[nonce] = true
		return true, r.control.send(r.resolver, request)
	}
}

// learn takes Map-Replies, solicited or not, until the deadline.
func (r *itr) learn(deadline time.Time) error {
	for {
		message, _, err := r.control.receive(deadline)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return nil
		} else if err != nil {
			return err
		}
		var reply lisp.MapReply
		if reply.Decode(message) != nil || !r.pending[reply.Nonce] {
			continue
		}
		for _, record := range reply.Records {
			locator, found := record.Locators.Choose(0, func(addr netip.Addr, _ bool) bool { return addr == loopback })
			if found && record.EID.Contains(lisp.AddrEID(0, destination)) {
				r.locator = locator.Addr
			}
		}
	}
}

type etr struct{ control, data socket }

// register returns once the Map-Server has acknowledged the prefix.
func (r *etr) register(server netip.AddrPort, prefix lisp.EID, secret []byte) error {
	locator := lisp.Locator{Addr: loopback, Priority: 1, Weight: 100, MulticastPriority: lisp.UnusablePriority, Local: true, Reachable: true}
	register := lisp.MapRegister{ProxyReply: true, WantNotify: true, SignedBody: lisp.SignedBody{
		Nonce:   rand.Uint64(),
		Auth:    lisp.Auth{Algorithm: lisp.HMACSHA256, Length: 32},
		Records: []lisp.Record{{EID: prefix, TTL: 10, Authoritative: true, Locators: lisp.NewLocators(locator)}},
	}}
	var signer lisp.Signer
	message := register.AppendTo(nil)
	signer.Sign(message, &register.SignedBody, secret)
	if err := r.control.send(server, message); err != nil {
		return err
	}
	message, _, err := r.control.receive(time.Now().Add(patience))
	if err != nil {
		return err
	}
	var notify lisp.MapNotify
	if notify.Decode(message) != nil || notify.Nonce != register.Nonce || !signer.Verify(message, &notify.SignedBody, secret) {
		return errors.New("the answer is not an authentic Map-Notify")
	}
	return nil
}

// receive decapsulates the next datagram.
func (r *etr) receive(deadline time.Time) (header, inner []byte, from netip.AddrPort, err error) {
	message, from, err := r.data.receive(deadline)
	split := min(len(message), lisp.DataHeaderLen)
	return message[:split], message[split:], from, err
}
