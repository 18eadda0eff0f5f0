package dns

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/ratelimit"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/internal/upgrade"
)

const (
	maxConnections           = 256
	maxConnectionsPerNetwork = 16
	maxQueriesPerConnection  = 128
	// queryTimeout is the time that a connection has for each query and its answer.
	queryTimeout = 5 * time.Second
	maxQuerySize = 4096
	// errorPause keeps a lasting fault, such as a lack of descriptors, from spinning a loop.
	errorPause = 50 * time.Millisecond
)

// Server carries a Handler's messages over UDP and TCP.
type Server struct {
	handler *Handler
	addrs   []netip.AddrPort
	stop    context.CancelFunc
	loops   sync.WaitGroup

	mu          sync.Mutex
	connections int
	byNetwork   map[netip.Prefix]int
}

// Listen serves each address over both transports.
func Listen(listeners []transport.Listen, handler *Handler) (*Server, error) {
	ctx, stop := context.WithCancel(context.Background())
	s := &Server{handler: handler, stop: stop, byNetwork: map[netip.Prefix]int{}}
	for _, l := range listeners {
		if err := s.listen(ctx, l); err != nil {
			s.Close()
			return nil, fmt.Errorf("opening the name server (listen.dns): %w", err)
		}
	}
	return s, nil
}

func (s *Server) listen(ctx context.Context, l transport.Listen) error {
	stream, err := upgrade.ListenTCP("dns", netip.AddrPortFrom(l.Addr, l.Port), nil)
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { stream.Close() })
	s.loops.Go(func() { untilClosed(func() error { return s.accept(ctx, stream) }) })
	bound := stream.Addr().(*net.TCPAddr).AddrPort()
	packets, err := upgrade.ListenUDP("dns", netip.AddrPortFrom(l.Addr, bound.Port()))
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, func() { packets.Close() })
	// Learn each query's destination, so that a wildcard socket answers from that address.
	// Errors are ignored: a socket of one family refuses the other family's option.
	_ = ipv4.NewPacketConn(packets.UDPConn).SetControlMessage(ipv4.FlagDst, true)
	_ = ipv6.NewPacketConn(packets.UDPConn).SetControlMessage(ipv6.FlagDst, true)
	buffer := make([]byte, maxQuerySize)
	answerOne := func(conn *net.UDPConn) error { return s.answerPacket(conn, buffer) }
	s.loops.Go(func() { untilClosed(func() error { return packets.Serve(answerOne) }) })
	s.addrs = append(s.addrs, netip.AddrPortFrom(bound.Addr().Unmap(), bound.Port()))
	return nil
}

func untilClosed(step func() error) {
	for {
		err := step()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(errorPause)
		}
	}
}

func (s *Server) answerPacket(conn *net.UDPConn, buffer []byte) error {
	n, session, err := dns.ReadFromSessionUDP(conn, buffer)
	if err != nil {
		return err
	}
	from := session.RemoteAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
	if !ippacket.SafeTarget(from, true) {
		s.handler.counts[ignored].Add(1)
		return nil
	}
	response := s.handler.Answer(buffer[:n], from, false, time.Now())
	if response != nil {
		_, _ = dns.WriteToSessionUDP(conn, response, session) // the client asks again
	}
	return nil
}

func (s *Server) accept(ctx context.Context, listener net.Listener) error {
	conn, err := listener.Accept()
	if err != nil {
		return err
	}
	from := conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
	if !s.admit(ratelimit.Network(from)) {
		s.handler.counts[connectionLimit].Add(1)
		conn.Close()
		return nil
	}
	s.loops.Go(func() {
		defer conn.Close()
		defer s.release(ratelimit.Network(from))
		defer context.AfterFunc(ctx, func() { conn.Close() })()
		s.serveConnection(&dns.Conn{Conn: conn}, from)
	})
	return nil
}

func (s *Server) serveConnection(conn *dns.Conn, from netip.Addr) {
	buffer := make([]byte, maxQuerySize)
	for range maxQueriesPerConnection {
		_ = conn.SetDeadline(time.Now().Add(queryTimeout)) // if it is closed, Read says so
		n, err := conn.Read(buffer)
		if err != nil {
			return
		}
		response := s.handler.Answer(buffer[:n], from, true, time.Now())
		if response == nil {
			return
		}
		if _, err := conn.Write(response); err != nil {
			return
		}
	}
}

func (s *Server) admit(network netip.Prefix) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.connections == maxConnections || s.byNetwork[network] == maxConnectionsPerNetwork {
		return false
	}
	s.connections++
	s.byNetwork[network]++
	return true
}

func (s *Server) release(network netip.Prefix) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.connections--
	s.byNetwork[network]--
	if s.byNetwork[network] == 0 {
		delete(s.byNetwork, network)
	}
}

// Addrs returns the addresses that the server listens on.
func (s *Server) Addrs() []netip.AddrPort { return s.addrs }

// Close ends the listeners and their connections.
func (s *Server) Close() {
	s.stop()
	s.loops.Wait()
}
