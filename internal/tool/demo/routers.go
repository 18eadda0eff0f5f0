package demo

import (
	"net/netip"
	"sync"
	"time"

	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/internal/transport/udp"
	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/lisp"
)

// loopbackRouter is a tunnel router on free loopback ports, with functions for a device.
type loopbackRouter struct {
	sockets transport.Transport

	// mu guards the rest. One worker is enough for a demonstration.
	mu     sync.Mutex
	router *xtr.Router
	worker *xtr.Worker
	sender transport.Sender
	out    lisp.Batch
	// header is that of the datagram being handled.
	header  []byte
	deliver func(header, packet []byte)
}

// openLoopbackRouter binds the ports, which others must know before any router starts.
func openLoopbackRouter() (*loopbackRouter, error) {
	free := transport.Listen{Addr: loopback}
	sockets, err := udp.Open(udp.Config{
		Control: []transport.Listen{free, free},
		Data:    []transport.Listen{free},
		Workers: 1,
	})
	if err != nil {
		return nil, err
	}
	s := &loopbackRouter{sockets: sockets, sender: sockets.NewSender()}
	sockets.Serve(func(lisp.Plane) transport.Handler { return s.handle })
	return s, nil
}

func (s *loopbackRouter) data() netip.AddrPort { return s.sockets.Addrs(lisp.DataPlane)[0] }
func (s *loopbackRouter) controlPort() uint16  { return s.sockets.Addrs(lisp.ControlPlane)[0].Port() }
func (s *loopbackRouter) replyPort() uint16    { return s.sockets.Addrs(lisp.ControlPlane)[1].Port() }

// restart starts a router with an empty map-cache, in place of any other. Since all
// share one address, peer's ports stand in for the well-known ones.
func (s *loopbackRouter) restart(cfg xtr.Config, opts xtr.Options, peer *loopbackRouter) *xtr.Router {
	opts.Host = s
	opts.ControlPort = s.controlPort()
	opts.ReplyPort = s.replyPort()
	opts.PeerControlPort = peer.controlPort()
	opts.PeerDataPort = peer.data().Port()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.router = xtr.New(cfg, opts, time.Now())
	s.worker = s.router.NewWorker()
	return s.router
}

func (s *loopbackRouter) handle(in []lisp.Datagram, now time.Time, out *lisp.Batch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := 0; i < len(in) && s.router != nil; i++ {
		s.header = append(s.header[:0], in[i].Payload[:min(len(in[i].Payload), lisp.DataHeaderLen)]...)
		s.worker.Handle(in[i:i+1], now, out)
	}
}

func (s *loopbackRouter) tick() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.router != nil {
		s.router.Tick(time.Now(), &s.out)
		s.flush()
	}
}

// send takes a host's packet. It returns where the router sent it, which is not
// valid if the router dropped it.
func (s *loopbackRouter) send(packet []byte) (to netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.worker.Encapsulate(0, append(make([]byte, xtr.Headroom), packet...), time.Now(), &s.out)
	for _, d := range s.out.Datagrams {
		if d.Plane == lisp.DataPlane {
			to = d.Remote
		}
	}
	s.flush()
	return to
}

func (s *loopbackRouter) flush() {
	s.sender.Send(&s.out)
	s.out.Reset()
}

// onDelivery sets who is shown each decapsulated packet, with the LISP header
// that it came in. deliver must not block or keep either.
func (s *loopbackRouter) onDelivery(deliver func(header, packet []byte)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.deliver = deliver
}

// Deliver is called by the router, so with mu held.
func (s *loopbackRouter) Deliver(_ int, packet []byte) bool {
	if s.deliver != nil {
		s.deliver(s.header, packet)
	}
	return true
}

// Forward refuses, so that nothing leaves the loopback interface.
func (*loopbackRouter) Forward([]byte) bool { return false }
