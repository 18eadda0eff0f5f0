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

// crowd is the sockets of the scripted routers. They share one port number, so
// that whatever the server sends to a router ends in a socket of ours.
type crowd struct {
	port            uint16
	resolver, relay netip.AddrPort
	sockets         map[router]*net.UDPConn
	reading         sync.WaitGroup
	signer          lisp.Signer
}

func openCrowd() (*crowd, error) {
	c := &crowd{sockets: map[router]*net.UDPConn{}}
	for r := router(1); r <= routerCount; r++ {
		socket, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(r.addr(), c.port)))
		if err != nil && r == 1 {
			return nil, err
		}
		if err == nil {
			c.sockets[r], c.port = socket, socket.LocalAddr().(*net.UDPAddr).AddrPort().Port()
			c.reading.Go(func() { _, _ = io.Copy(io.Discard, socket) }) // until it is closed
		}
	}
	return c, nil
}

func (c *crowd) close() {
	for _, socket := range c.sockets {
		socket.Close()
	}
	c.reading.Wait()
}

// actual is r, or the first router where the host lacks r's address, as macOS does.
func (c *crowd) actual(r router) router {
	if c.sockets[r] == nil {
		return 1
	}
	return r
}

func (c *crowd) send(from router, to netip.AddrPort, payload []byte) {
	_, _ = c.sockets[c.actual(from)].WriteToUDPAddrPort(payload, to) // the script repeats itself
}

func (c *crowd) record(eid string, version lisp.Version, rlocs ...router) lisp.Record {
	var locators []lisp.Locator
	for i, r := range rlocs {
		if i == 0 || c.actual(r) == r {
			locators = append(locators, lisp.Locator{
				Addr: c.actual(r).addr(), Priority: uint8(i + 1), Weight: 100, MulticastPriority: lisp.UnusablePriority, Reachable: true,
			})
		}
	}
	return lisp.Record{EID: lisp.MustParseEID(eid), TTL: 60, Version: version, Locators: lisp.NewLocators(locators...)}
}

func (c *crowd) register(from router, secret string, records ...lisp.Record) {
	m := lisp.MapRegister{ProxyReply: true, WantNotify: true}
	m.Nonce, m.Records = rand.Uint64(), records
	m.Auth = lisp.Auth{Algorithm: lisp.HMACSHA256, Length: sha256.Size}
	m.HasIdentity, m.Identity.XTRID = true, lisp.XTRID{15: byte(from)}
	message := m.AppendTo(nil)
	c.signer.Sign(message, &m.SignedBody, []byte(secret))
	c.send(from, c.resolver, message)
}

func (c *crowd) request(from router, host string) {
	eid, rloc := lisp.MustParseEID(host), c.actual(from).addr()
	request := mapclient.Request{Nonce: rand.Uint64(), EID: eid, ITRRLOCs: []netip.Addr{rloc}}
	c.send(from, c.resolver, request.AppendECM(nil, netip.AddrPortFrom(rloc, c.port)))
}

// tunnel sends the first packet of a flow to the relay, and asks for the mapping with it.
func (c *crowd) tunnel(from router, host string) {
	header := lisp.DataHeader{HasNonce: true, EchoNonce: true, Nonce: rand.Uint32N(1 << 24)}
	to := netip.AddrPortFrom(netip.MustParseAddr(host), 9)
	c.send(from, c.relay, ippacket.AppendUDP(header.AppendTo(nil), netip.AddrPortFrom(source, 40000), to, make([]byte, rand.IntN(1000))))
}
