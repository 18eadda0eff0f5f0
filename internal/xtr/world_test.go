package xtr

import (
	"net/netip"
	"slices"
	"time"

	"github.com/lispms/lispms/lisp"
)

// world answers a bench's control messages, as the mapping system and the other routers would.
type world struct {
	*bench
	// mappings are what the Map-Resolver and the relay know.
	mappings []lisp.Record
	// alive are the hosts that answer, by the last byte of their address.
	alive []byte
	// cut are the router's own RLOCs from which nothing arrives.
	cut []netip.Addr
	// ignores, if set, chooses the probes that a live router leaves unanswered.
	ignores func(lisp.EID) bool
	// sent is everything that the router has sent.
	sent datagrams
}

func probing(c *Config) { c.ProbeInterval = time.Second }

func newWorld(b *bench, alive []byte, mappings ...lisp.Record) *world {
	return &world{bench: b, alive: alive, mappings: mappings}
}

// about keeps the Map-Requests that ask for an EID.
func (ds datagrams) about(text string) (kept datagrams) {
	for _, d := range ds {
		requests := datagrams{d}.requests()
		if len(requests) == 1 && requests[0].Queries[0].EID == eid(text) {
			kept = append(kept, d)
		}
	}
	return kept
}

func (ds datagrams) to(target netip.AddrPort) datagrams {
	return slices.DeleteFunc(slices.Clone(ds), func(d lisp.Datagram) bool { return d.Remote != target })
}

func (ds datagrams) data() datagrams {
	return slices.DeleteFunc(slices.Clone(ds), func(d lisp.Datagram) bool { return d.Plane != lisp.DataPlane })
}

// match is the longest match alone, or a negative record for the EID.
func (w *world) match(asked lisp.EID) lisp.Record {
	best := lisp.Record{EID: asked, TTL: 15, Action: lisp.NativelyForward}
	bits := -1
	for _, record := range w.mappings {
		if record.EID.Contains(asked) && record.EID.Bits() > bits {
			best = record
			bits = record.EID.Bits()
		}
	}
	return best
}

func (w *world) respond(sent datagrams) {
	w.sent = append(w.sent, sent...)
	for _, d := range sent {
		if !slices.Contains(w.alive, d.Remote.Addr().As4()[3]) || slices.Contains(w.cut, d.Local.Addr()) {
			continue
		}
		requests := datagrams{d}.requests()
		switch {
		case d.Plane == lisp.DataPlane:
			w.relay(d)
		case lisp.TypeOf(d.Payload) == lisp.TypeMapRegister:
			w.acknowledge(datagrams{d})
		case len(requests) == 1 && !requests[0].Solicit:
			w.reply(d.Remote, &requests[0])
		}
	}
}

func (w *world) relay(d lisp.Datagram) {
	var header lisp.DataHeader
	var p lisp.Payload
	if header.Decode(d.Payload, false) != nil || !header.HasNonce || p.Decode(&header, d.Payload[Headroom:]) != nil {
		return
	}
	w.receive(d.Remote, lisp.ReplyPort, replyWith(uint64(header.Nonce), w.match(p.Destination)))
}

func (w *world) reply(from netip.AddrPort, request *lisp.MapRequest) {
	asked := request.Queries[0].EID
	if request.Probe && w.ignores != nil && w.ignores(asked) {
		return
	}
	reply := lisp.MapReply{Nonce: request.Nonce, Probe: request.Probe, Records: []lisp.Record{w.match(asked)}}
	w.receive(from, lisp.ControlPort, reply.AppendTo(nil))
}

// send returns where a packet to a host went.
func (w *world) send(host string) string {
	sent := w.sendTo(host)
	w.respond(sent)
	return sent.data().targets()
}

// run sends each host a packet in every tick, and returns where the last one went.
func (w *world) run(d time.Duration, hosts ...string) (last string) {
	for ; d > 0; d -= TickInterval {
		w.respond(w.wait(TickInterval))
		for _, host := range hosts {
			last = w.send(host)
		}
	}
	return last
}

// until returns how long it takes for the packets to a host to go to a target.
func (w *world) until(host, target string) time.Duration {
	w.t.Helper()
	start := w.clock
	for w.run(TickInterval, host) != target {
		if w.clock.Sub(start) > time.Minute {
			w.t.Fatalf("packets to %s never go to %s:\n%s", host, target, &w.log)
		}
	}
	return w.clock.Sub(start)
}

func (w *world) within(limit time.Duration, host, target string) {
	w.t.Helper()
	took := w.until(host, target)
	if took > limit {
		w.t.Errorf("packets went to %s after %v, want %v at most", target, took, limit)
	}
}
