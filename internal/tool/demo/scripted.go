package demo

import (
	"crypto/sha256"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/lisp"
)

// router is the last byte of a scripted router's address, 127.0.0.x.
type router byte

const routerCount = 10

func (r router) String() string { return r.addr().String() }

func (r router) addr() netip.Addr { return netip.AddrFrom4([4]byte{127, 0, 0, byte(r)}) }

// scriptedRouters is the sockets of the scripted routers. They share one port number, so
// that whatever the server sends to a router ends in a socket of ours.
type scriptedRouters struct {
	port            uint16
	resolver, relay netip.AddrPort
	sockets         map[router]*net.UDPConn
	reading         sync.WaitGroup
	signer          lisp.Signer
}

func openScriptedRouters() (*scriptedRouters, error) {
	s := &scriptedRouters{sockets: map[router]*net.UDPConn{}}
	for r := router(1); r <= routerCount; r++ {
		socket, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(r.addr(), s.port)))
		if err != nil && r == 1 {
			return nil, err
		}
		if err == nil {
			s.sockets[r] = socket
			s.port = socket.LocalAddr().(*net.UDPAddr).AddrPort().Port()
			s.reading.Go(func() { _, _ = io.Copy(io.Discard, socket) }) // until it is closed
		}
	}
	return s, nil
}

func (s *scriptedRouters) close() {
	for _, socket := range s.sockets {
		socket.Close()
	}
	s.reading.Wait()
}

// available returns r, or the first router if this host lacks r's address. macOS has only 127.0.0.1.
func (s *scriptedRouters) available(r router) router {
	if s.sockets[r] == nil {
		return 1
	}
	return r
}

func (s *scriptedRouters) send(from router, to netip.AddrPort, payload []byte) {
	_, _ = s.sockets[s.available(from)].WriteToUDPAddrPort(payload, to) // a loss does no harm: the scenario repeats
}

func (s *scriptedRouters) record(eid string, version lisp.Version, rlocs ...router) lisp.Record {
	var locators []lisp.Locator
	for i, r := range rlocs {
		if i == 0 || s.available(r) == r {
			locators = append(locators, lisp.Locator{
				Addr:              s.available(r).addr(),
				Priority:          uint8(i + 1),
				Weight:            100,
				MulticastPriority: lisp.UnusablePriority,
				Reachable:         true,
			})
		}
	}
	return lisp.Record{EID: lisp.MustParseEID(eid), TTL: 60, Version: version, Locators: lisp.NewLocators(locators...)}
}

func (s *scriptedRouters) register(from router, secret string, records ...lisp.Record) {
	m := lisp.MapRegister{ProxyReply: true, WantNotify: true}
	m.Nonce = rand.Uint64()
	m.Records = records
	m.Auth = lisp.Auth{Algorithm: lisp.HMACSHA256, Length: sha256.Size}
	m.HasIdentity = true
	m.Identity.XTRID = lisp.XTRID{15: byte(from)}
	message := m.AppendTo(nil)
	s.signer.Sign(message, &m.SignedBody, []byte(secret))
	s.send(from, s.resolver, message)
}

func (s *scriptedRouters) request(from router, host string) {
	eid := lisp.MustParseEID(host)
	rloc := s.available(from).addr()
	request := mapclient.Request{Nonce: rand.Uint64(), EID: eid, ITRRLOCs: []netip.Addr{rloc}}
	s.send(from, s.resolver, request.AppendECM(nil, netip.AddrPortFrom(rloc, s.port)))
}

// tunnel sends the first packet of a flow to the relay, and asks for the mapping with it.
func (s *scriptedRouters) tunnel(from router, host string) {
	header := lisp.DataHeader{HasNonce: true, EchoNonce: true, Nonce: rand.Uint32N(1 << 24)}
	to := netip.AddrPortFrom(netip.MustParseAddr(host), 9)
	payload := make([]byte, rand.IntN(1000))
	s.send(from, s.relay, ippacket.AppendUDP(header.AppendTo(nil), netip.AddrPortFrom(source, 40000), to, payload))
}
