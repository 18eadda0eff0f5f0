package node

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/lispms/lispms/internal/ms/config"
	"github.com/lispms/lispms/internal/transport"
	"github.com/lispms/lispms/internal/transport/udp"
	"github.com/lispms/lispms/internal/transport/xdp"
	"github.com/lispms/lispms/lisp"
)

func (n *Node) openSockets() error {
	control, errControl := config.ParseListeners(n.listen.Control)
	data, errData := config.ParseListeners(n.listen.Relay)
	err := errors.Join(errControl, errData)
	if err == nil {
		n.sockets, err = udp.Open(udp.Config{Control: control, Data: data})
	}
	return err
}

// startXDP comes after the sockets serve, since they take whatever it does not.
func (n *Node) startXDP() {
	n.xdp = xdp.Start(xdp.Config{Interfaces: n.xdpInterfaces, Sockets: n.sockets, NewHandler: n.newHandler, Log: n.log})
	n.report.XDP = n.xdp
}

func (n *Node) newHandler(plane lisp.Plane) transport.Handler {
	if plane == lisp.DataPlane {
		return n.sources.Before(n.relay.NewWorker().Handle)
	}
	return n.sources.Before(n.server.NewWorker().Handle)
}

// relaysAt reports whether the relay listens at an address that a datagram came to, which is therefore the host's.
func relaysAt(listeners []netip.AddrPort, own netip.Addr) bool {
	return slices.ContainsFunc(listeners, func(l netip.AddrPort) bool {
		return l.Addr() == own || l.Addr().IsUnspecified()
	})
}
