package simulation_test

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/lisp"
)

const (
	leastDelay = 2 * time.Millisecond
	mostDelay  = 20 * time.Millisecond
	// mostDisturbedDelay is long enough for a message to be overtaken by its own repeat.
	mostDisturbedDelay = 1500 * time.Millisecond
	defaultTTL         = 64
	ephemeralPort      = 50000
)

// node is a machine on the network.
type node interface {
	String() string
	// isConnected reports whether datagrams can come to one of its addresses, and leave from it.
	isConnected(netip.Addr) bool
	receive(lisp.Datagram)
}

// disturbance is what the network does to datagrams, each in percent.
// Only control messages are duplicated, so that a packet delivered twice is the product's fault.
type disturbance struct{ loss, delay, duplication int }

// network carries datagrams between nodes.
type network struct {
	nodes map[netip.Addr]node
	// luck is apart from the dice of the scenario, which thus stays the same when the product changes.
	luck        dice
	disturbance disturbance
}

// send empties a batch into the network. The source of each datagram must be set.
func (w *world) send(from node, out *lisp.Batch) {
	// Handlers may walk a map or a hash table, whose order must not decide which datagram is lost.
	slices.SortStableFunc(out.Datagrams, func(a, b lisp.Datagram) int {
		return cmp.Or(a.Remote.Compare(b.Remote), bytes.Compare(a.Payload, b.Payload))
	})
	for _, d := range out.Datagrams {
		d.Payload = bytes.Clone(d.Payload)
		w.transmit(from, d)
	}
	out.Reset()
}

func (w *world) transmit(from node, d lisp.Datagram) {
	port := cmp.Or(d.Local.Port(), lisp.ControlPort)
	if d.Plane == lisp.DataPlane {
		port = ephemeralPort
	}
	arriving := lisp.Datagram{
		Payload: d.Payload,
		Local:   d.Remote,
		Remote:  netip.AddrPortFrom(d.Local.Addr(), port),
		Plane:   d.Plane,
		TTL:     cmp.Or(d.TTL, defaultTTL),
		TOS:     d.TOS,
	}
	if d.Plane == lisp.DataPlane {
		w.noteHop(from, &arriving)
	} else {
		w.noteControl(from, &arriving)
	}
	switch {
	case !from.isConnected(d.Local.Addr()):
		w.traceDatagram(&arriving, "its source is down")
	case w.sabotage.drops != nil && w.sabotage.drops(w, &arriving):
	case w.luck.percent(w.disturbance.loss):
		w.traceDatagram(&arriving, "lost")
	default:
		w.carry(arriving)
		if d.Plane == lisp.ControlPlane && w.luck.percent(w.disturbance.duplication) {
			arriving.Payload = bytes.Clone(d.Payload)
			w.carry(arriving)
		}
	}
}

func (w *world) carry(d lisp.Datagram) {
	delay := w.luck.between(leastDelay, mostDelay)
	if w.luck.percent(w.disturbance.delay) {
		delay = w.luck.between(mostDelay, mostDisturbedDelay)
	}
	w.after(delay, func() {
		to := w.nodes[d.Local.Addr()]
		if to == nil || !to.isConnected(d.Local.Addr()) {
			w.traceDatagram(&d, "nobody there")
			return
		}
		w.traceDatagram(&d, "")
		to.receive(d)
	})
}
