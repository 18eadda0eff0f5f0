package outage

import (
	"net"
	"net/netip"
	"sync/atomic"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/netlab"
	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
)

// sourcePorts is the number of ports that a Flow takes turns on, so that every locator of a site gets some packets.
const sourcePorts = 16

// flowsStarted gives each Flow a destination port of its own.
var flowsStarted atomic.Uint32

// Flow is a stream of UDP packets between two EIDs.
type Flow struct {
	Name           string
	From           *netlab.Host
	Source, Target string
	// Sites are the hosts that have the address Target, by name. Each listens, so that a packet which goes astray is
	// seen.
	Sites map[string]*netlab.Host
	// TwoWay has each packet answered. It has arrived once the answer is back.
	TwoWay bool
	// Relay is where From sends the packets, encapsulated as by a stock ITR. If empty, they follow its routes.
	Relay string
}

// Start starts the flow, whose packets should reach one of the sites.
func (f Flow) Start(t testing.TB, sites ...string) *Stream {
	t.Helper()
	const firstPort = 10000
	target := rawlisp.At(f.Target, uint16(firstPort+flowsStarted.Add(1)))
	sinks := map[string]*net.UDPConn{}
	for site, host := range f.Sites {
		sinks[site] = host.ListenUDP(target.String())
	}
	sources := f.openSources(t)

	s := Start(t, f.Name, func(number int) { f.send(sources[number%sourcePorts], number, target) }, sites...)
	// The site's name follows the packet's number.
	arrived := func(payload []byte) { s.Arrived(int(rawlisp.BigEndian.Uint32(payload)), string(payload[4:])) }
	for site, sink := range sinks {
		go receive(sink, func(payload []byte, from netip.AddrPort) {
			payload = append(payload, site...)
			if f.TwoWay {
				_, _ = sink.WriteToUDPAddrPort(payload, from) // an error shows as a loss
			} else {
				arrived(payload)
			}
		})
	}
	for _, source := range sources {
		go receive(source, func(payload []byte, _ netip.AddrPort) { arrived(payload) })
	}
	return s
}

func (f Flow) openSources(t testing.TB) (sources []*net.UDPConn) {
	t.Helper()
	local := net.UDPAddrFromAddrPort(rawlisp.At(f.Source, 0))
	if f.Relay != "" {
		// The routes choose the RLOC.
		local = nil
	}
	check.NoError(t, f.From.Enter(func() error {
		for range sourcePorts {
			source, err := net.ListenUDP("udp", local)
			if err != nil {
				return err
			}
			t.Cleanup(func() { source.Close() })
			sources = append(sources, source)
		}
		return nil
	}))
	return sources
}

func (f Flow) send(source *net.UDPConn, number int, to netip.AddrPort) {
	payload := rawlisp.Uint32(uint32(number))
	if f.Relay != "" {
		port := source.LocalAddr().(*net.UDPAddr).AddrPort().Port()
		inner := pcap.Frame{Src: rawlisp.At(f.Source, port), Dst: to, Payload: payload}
		payload = rawlisp.Encapsulate(rawlisp.StockHeader, inner.Packet())
		to = rawlisp.At(f.Relay, rawlisp.DataPort)
	}
	_, _ = source.WriteToUDPAddrPort(payload, to) // an error shows as a loss
}

// Requests is a stream of Map-Requests. One has reached the address that its answer comes from.
type Requests struct {
	Name                string
	From                *netlab.Host
	RLOC, Resolver, EID string
}

// Start starts the requests, which one of the addresses should answer.
func (r Requests) Start(t testing.TB, addresses ...string) *Stream {
	t.Helper()
	const (
		replyPort = 9999
		// nonceOffset is where a Map-Reply has its nonce (RFC 9301 §5.4).
		nonceOffset = 4
		firstNonce  = 1 << 32
	)
	socket := r.From.ListenUDP(rawlisp.At(r.RLOC, replyPort).String())
	send := func(number int) {
		request := rawlisp.Request{
			Nonce:     firstNonce + uint64(number),
			ITRRLOCs:  []string{r.RLOC},
			EIDs:      []string{r.EID},
			ReplyPort: replyPort,
		}
		// An error shows as a loss.
		_, _ = socket.WriteToUDPAddrPort(request.ECM(), rawlisp.At(r.Resolver, rawlisp.ControlPort))
	}
	s := Start(t, r.Name, send, addresses...)
	go receive(socket, func(reply []byte, from netip.AddrPort) {
		s.Arrived(int(rawlisp.BigEndian.Uint64(reply[nonceOffset:])-firstNonce), from.Addr().String())
	})
	return s
}

// receive hands over each datagram until the socket is closed.
func receive(socket *net.UDPConn, take func(payload []byte, from netip.AddrPort)) {
	buffer := make([]byte, 1500)
	for {
		n, from, err := socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		take(buffer[:n], from)
	}
}
