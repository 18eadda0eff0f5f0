package simulation_test

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/xtr"
	"github.com/lispms/lispms/lisp"
)

const packetInterval = 200 * time.Millisecond

// habit says when a flow sends.
type habit string

const (
	running habit = "running"
	// idle flows send at the start, and again after the changes.
	idle habit = "idle"
	// fresh flows begin after the changes.
	fresh habit = "new"
)

// flow is a stream of packets in one direction.
type flow struct {
	from, to lisp.EID
	habit    habit
	// preferred is the router that the source uses while it runs, if its location has two.
	preferred int
	port      uint16
	sending   bool
	// since is when it last began to send.
	since   time.Duration
	packets []*packet
}

func (f *flow) String() string {
	return fmt.Sprintf("the %s flow %s > %s", f.habit, f.from.Prefix().Addr(), f.to.Prefix().Addr())
}

// packet is what became of one packet. Its payload is its index in world.packets.
type packet struct {
	flow *flow
	sent time.Duration
	itr  *router
	hops []hop
	// etr is the router that delivered it, and arrived means that its destination was there.
	etr     *router
	arrived bool
}

type hop struct {
	from node
	to   netip.Addr
}

func (w *world) addFlows(count int) {
	for len(w.flows) < count {
		f := flow{
			from:      w.randomHost(),
			to:        w.randomHost(),
			habit:     pick(w.plan, running, running, idle, fresh),
			preferred: w.plan.IntN(2),
			port:      uint16(1024 + w.plan.IntN(1000)),
		}
		if w.plan.percent(40) {
			f.to = w.movableHost()
		}
		if w.locate(f.from) == w.locate(f.to) && w.plan.percent(80) {
			continue
		}
		w.flows = append(w.flows, &f)
		if w.plan.percent(30) {
			back := f
			back.from, back.to = f.to, f.from
			w.flows = append(w.flows, &back)
		}
	}
}

func (w *world) startFlow(f *flow, delay time.Duration) {
	f.since = w.now + delay
	f.sending = true
	w.after(delay, func() {
		w.repeat(packetInterval, func() bool {
			if f.sending {
				w.sendPacket(f)
			}
			return f.sending
		})
	})
}

func (w *world) sendPacket(f *flow) {
	source := w.locate(f.from)
	if source == w.locate(f.to) {
		return // it needs no router
	}
	itr := source.routers[f.preferred%len(source.routers)]
	if !itr.isRunning() {
		itr = source.routers[(f.preferred+1)%len(source.routers)]
	}
	p := &packet{flow: f, sent: w.now, itr: itr}
	payload := binary.BigEndian.AppendUint32(nil, uint32(len(w.packets)))
	w.packets = append(w.packets, p)
	f.packets = append(f.packets, p)
	if itr.process == nil {
		return
	}
	from := netip.AddrPortFrom(f.from.Prefix().Addr(), f.port)
	to := netip.AddrPortFrom(f.to.Prefix().Addr(), f.port)
	itr.process.Encapsulate(0, ippacket.AppendUDP(make([]byte, xtr.Headroom, 64), from, to, payload), w.wall(), &w.out)
	w.send(itr, &w.out)
}

func (w *world) packetIn(data []byte) *packet {
	return w.packets[binary.BigEndian.Uint32(data[len(data)-4:])]
}

func (w *world) noteHop(from node, d *lisp.Datagram) {
	p := w.packetIn(d.Payload)
	next := hop{from, d.Local.Addr()}
	if slices.Contains(p.hops, next) {
		w.fail("a packet of %s loops: %s", p.flow, w.describePath(p))
	}
	p.hops = append(p.hops, next)
}

func (w *world) noteDelivery(etr *router, data []byte) {
	var ip ippacket.Header
	if !ip.Decode(data) || ip.Protocol != ippacket.UDP {
		return // an ICMP error
	}
	p := w.packetIn(data)
	if p.etr != nil {
		w.fail("a packet of %s is delivered twice, by %s and %s", p.flow, p.etr, etr)
	}
	p.etr = etr
	p.arrived = w.locate(p.flow.to) == etr.location
}
