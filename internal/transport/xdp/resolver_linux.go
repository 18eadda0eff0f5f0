package xdp

import (
	"bytes"
	"cmp"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/ratelimit"
)

const (
	// questionsPerSecond bounds the resolver's work. Flows beyond it stay on the sockets.
	questionsPerSecond = 5000
	// maxNeighbours bounds the list of those in use. Beyond it all hops start over.
	maxNeighbours = 1 << 16

	usableNeighbour = unix.NUD_REACHABLE | unix.NUD_STALE | unix.NUD_DELAY | unix.NUD_PROBE | unix.NUD_PERMANENT
)

type neighbour struct {
	ifindex int
	addr    netip.Addr
}

// resolver asks the kernel for the workers' next hops, and declares them stale.
type resolver struct {
	hops *hopTable
	host func() *hostView
	rate ratelimit.Bucket

	// mu makes an event wait for the question that it may outdate.
	mu sync.Mutex
	// inUse has the link-layer addresses that the present generation of hops is built on.
	inUse map[neighbour]net.HardwareAddr
}

func (r *resolver) run(stop <-chan struct{}) {
	for {
		select {
		case <-stop:
			return
		case f := <-r.hops.questions:
			r.answer(f, time.Now())
		}
	}
}

func (r *resolver) answer(f flow, now time.Time) {
	old := r.hops.get(f)
	if old != nil && !old.asked.Load() {
		return // several packets have asked
	}
	if !r.rate.Allow(ratelimit.Cost(questionsPerSecond), now) {
		// Questions pile up meanwhile, and then cost the workers nothing.
		time.Sleep(retryAfter)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.inUse) >= maxNeighbours {
		r.startOver()
	}
	h := &hop{flow: f, generation: r.hops.generation.Load(), resolved: now.Sub(r.hops.start)}
	next, found := h.resolve(r.host())
	if found {
		r.inUse[next] = h.link.destination()
	}
	r.hops.put(h)
}

// resolve fills in a hop and returns its neighbour, unless its packets need the kernel.
func (h *hop) resolve(host *hostView) (next neighbour, found bool) {
	route, found := routeOf(h.flow)
	link := host.links[route.LinkIndex]
	if !found || link == nil || len(link.Attrs().HardwareAddr) != macLen {
		return next, false
	}
	h.source = h.from
	if h.from.IsUnspecified() {
		h.source = addrOf(route.Src)
	}
	next = neighbour{ifindex: route.LinkIndex, addr: cmp.Or(gatewayOf(&route), h.to)}
	mac := next.linkAddress()
	if len(mac) != macLen || h.source.BitLen() != h.to.BitLen() {
		return next, false
	}
	carrier, vlan := carrierOf(link)
	h.ifindex = carrier
	h.link = newLinkHeader([macLen]byte(link.Attrs().HardwareAddr), [macLen]byte(mac), vlan, h.to)
	h.mtu = min(link.Attrs().MTU, cmp.Or(route.MTU, frameSize), frameSize-h.link.size)
	return next, true
}

// routeOf finds only plain routes to other hosts.
func routeOf(f flow) (route netlink.Route, found bool) {
	var options netlink.RouteGetOptions
	if !f.from.IsUnspecified() {
		options.SrcAddr = f.from.AsSlice()
	}
	routes, err := netlink.RouteGetWithOptions(f.to.AsSlice(), &options)
	if err != nil || len(routes) != 1 || !ippacket.SafeTarget(f.to, false) {
		return route, false
	}
	return routes[0], routes[0].Type == unix.RTN_UNICAST && routes[0].Encap == nil
}

func gatewayOf(route *netlink.Route) netip.Addr {
	via, ofOtherFamily := route.Via.(*netlink.Via)
	if ofOtherFamily {
		return addrOf(via.Addr)
	}
	return addrOf(route.Gw)
}

// linkAddress returns nil unless the kernel would send to the neighbour without asking for it first.
func (n neighbour) linkAddress() net.HardwareAddr {
	request := nl.NewNetlinkRequest(unix.RTM_GETNEIGH, 0)
	request.AddData(&netlink.Ndmsg{Family: uint8(nl.GetIPFamily(n.addr.AsSlice())), Index: uint32(n.ifindex)})
	request.AddData(nl.NewRtAttr(unix.NDA_DST, n.addr.AsSlice()))
	replies, err := request.Execute(unix.NETLINK_ROUTE, unix.RTM_NEWNEIGH)
	if err != nil || len(replies) != 1 {
		return nil
	}
	entry, err := netlink.NeighDeserialize(replies[0])
	if err != nil || entry.State&usableNeighbour == 0 {
		return nil
	}
	return entry.HardwareAddr
}

// takeNeighbourEvent ignores the many that only say how recently a neighbour was heard.
func (r *resolver) takeNeighbourEvent(deleted bool, message []byte) {
	entry, err := netlink.NeighDeserialize(message)
	if err != nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	mac, used := r.inUse[neighbour{ifindex: entry.LinkIndex, addr: addrOf(entry.IP)}]
	if used && (deleted || entry.State&usableNeighbour == 0 || !bytes.Equal(mac, entry.HardwareAddr)) {
		r.startOver()
	}
}

// forgetAll makes every hop stale.
func (r *resolver) forgetAll() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.startOver()
}

func (r *resolver) startOver() {
	r.hops.generation.Add(1)
	clear(r.inUse)
}
