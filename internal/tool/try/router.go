package try

import (
	"bytes"
	"net"
	"net/netip"
	"time"

	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/lisp"
)

// router is a tunnel router on two plain sockets, with a function for a device.
type router struct {
	*xtr.Router
	worker *xtr.Worker
	// control is on a free port, and sends everything. wellKnown only receives: on the data
	// port for the ETR, and on the port of Unsolicited Map-Replies for the ITR.
	control, wellKnown *net.UDPConn
	out                lisp.Batch
	deliver            func(packet []byte)
}

// arrival is a datagram and the router that it came to.
type arrival struct {
	to *router
	lisp.Datagram
}

func openRouter(cfg xtr.Config, port uint16, arrivals chan<- arrival) (r *router, err error) {
	r = &router{deliver: func([]byte) {}}
	r.wellKnown, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(cfg.RLOCs[0], port)))
	if err != nil {
		return nil, err
	}
	if r.control, err = net.ListenUDP("udp", &net.UDPAddr{IP: cfg.RLOCs[0].AsSlice()}); err != nil {
		r.wellKnown.Close()
		return nil, err
	}
	r.Router = xtr.New(cfg, xtr.Options{Host: r, ControlPort: localOf(r.control).Port()}, time.Now())
	r.worker = r.NewWorker()
	go r.read(r.control, arrivals)
	go r.read(r.wellKnown, arrivals)
	return r, nil
}

func localOf(conn *net.UDPConn) netip.AddrPort { return conn.LocalAddr().(*net.UDPAddr).AddrPort() }

func (r *router) read(conn *net.UDPConn, arrivals chan<- arrival) {
	d := lisp.Datagram{Plane: lisp.ControlPlane, Local: localOf(conn)}
	if d.Local.Port() == lisp.DataPort {
		d.Plane = lisp.DataPlane
	}
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		d.Payload = bytes.Clone(buffer[:n])
		d.Remote = from
		select {
		case arrivals <- arrival{r, d}:
		default: // lost, as in a full socket
		}
	}
}

func (r *router) handle(d lisp.Datagram) {
	r.worker.Handle([]lisp.Datagram{d}, time.Now(), &r.out)
	r.flush()
}

func (r *router) tick() {
	r.Tick(time.Now(), &r.out)
	r.flush()
}

// send encapsulates a host's packet, which begins xtr.Headroom bytes into the buffer.
func (r *router) send(buffer []byte) {
	r.worker.Encapsulate(0, buffer, time.Now(), &r.out)
	r.flush()
}

func (r *router) flush() {
	for _, d := range r.out.Datagrams {
		if d.Remote.Addr().IsLoopback() {
			_, _ = r.control.WriteToUDPAddrPort(d.Payload, d.Remote) // a loss shows as no answer
		}
	}
	r.out.Reset()
}

func (r *router) close() {
	r.control.Close()
	r.wellKnown.Close()
}

// Deliver takes a decapsulated packet.
func (r *router) Deliver(_ int, packet []byte) bool {
	r.deliver(packet)
	return true
}

// Forward refuses: nothing leaves unencapsulated.
func (*router) Forward([]byte) bool { return false }
