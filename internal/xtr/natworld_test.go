package xtr

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

var (
	privateRLOC = netip.MustParseAddr("10.0.0.2")
	natAddress  = netip.AddrPortFrom(rloc(200), 61000)
)

// natWorld answers a bench's Info-Requests and Map-Registers, as Map-Servers and their RTRs would.
type natWorld struct {
	*bench
	// public is what the NAT makes of a private source. If it is zero, there is no NAT.
	public netip.AddrPort
	// alive are the hosts that answer, by the last byte of their address.
	alive []byte
	// rtrs are what the servers list. By default each lists itself.
	rtrs []netip.Addr
	// ignoresInfo makes the servers ones without NAT traversal.
	ignoresInfo bool
	// cut is an RLOC from which nothing arrives.
	cut  netip.Addr
	sent datagrams
}

// onRLOCs gives the router these addresses, and makes them the locators of its prefix.
func onRLOCs(rlocs ...netip.Addr) func(*Config) {
	return func(c *Config) {
		var locators []lisp.Locator
		for _, a := range rlocs {
			locators = append(locators, lisp.Locator{Addr: a, Priority: 3, Weight: 50, Reachable: true})
		}
		c.RLOCs = rlocs
		c.Database = []lisp.Record{{EID: eid("198.51.100.0/25"), TTL: 1440, Locators: lisp.NewLocators(locators...)}}
	}
}

func withServers(numbers ...byte) func(*Config) {
	return func(c *Config) {
		c.MapServers = nil
		for _, n := range numbers {
			server := MapServer{Addr: at(n, lisp.ControlPort), Algorithm: lisp.HMACSHA256, Secret: secret}
			c.MapServers = append(c.MapServers, server)
		}
	}
}

func traversing(mode NATTraversal) func(*Config) {
	return func(c *Config) { c.NATTraversal = mode }
}

// behindNAT is a router with nat_traversal auto at 10.0.0.2, whose Map-Server is 192.0.2.1.
func behindNAT(t testing.TB, edits ...func(*Config)) *natWorld {
	usual := []func(*Config){traversing(NATAuto), onRLOCs(privateRLOC), withServers(1), assisted, probing}
	return &natWorld{bench: newBench(t, slices.Concat(usual, edits)...), public: natAddress, alive: []byte{1, 4, 5, 6}}
}

func (w *natWorld) run(d time.Duration, hosts ...string) {
	for ; d > 0; d -= TickInterval {
		sent := w.wait(TickInterval)
		for _, host := range hosts {
			sent = append(sent, w.sendTo(host)...)
		}
		w.sent = append(w.sent, sent...)
		for _, d := range sent {
			w.respond(d)
		}
	}
}

// during returns what is sent in the next while.
func (w *natWorld) during(d time.Duration, hosts ...string) datagrams {
	w.sent = nil
	w.run(d, hosts...)
	return w.sent
}

func (w *natWorld) isAlive(a netip.Addr) bool { return slices.Contains(w.alive, a.As4()[3]) }

func (w *natWorld) respond(d lisp.Datagram) {
	if !w.isAlive(d.Remote.Addr()) || d.Local.Addr() == w.cut || d.Remote.Port() != lisp.ControlPort {
		return
	}
	var ecm lisp.ECM
	switch {
	case lisp.TypeOf(d.Payload) == lisp.TypeInfo && !w.ignoresInfo:
		w.receive(d.Remote, lisp.ControlPort, w.infoReply(d, secret))
	case lisp.TypeOf(d.Payload) == lisp.TypeMapRegister:
		w.notifyFrom(d.Remote.Addr().As4()[3], secret, datagrams{d}.registers()[0].SignedBody)
	case ecm.Decode(d.Payload) == nil && ecm.ForRTR && w.isAlive(ecm.Destination.Addr()):
		w.receive(d.Remote, lisp.DataPort, dataNotify(d, secret))
	}
}

func (w *natWorld) infoReply(request lisp.Datagram, key []byte) []byte {
	var m lisp.Info
	var signer lisp.Signer
	if m.Decode(request.Payload) != nil || !signer.Verify(request.Payload, &m.SignedBody, secret) {
		w.t.Fatalf("not a signed Info-Request: %x", request.Payload)
	}
	m.Reply = true
	m.Server = request.Remote
	m.Public = request.Local
	if w.public.IsValid() && request.Local.Addr().IsPrivate() {
		m.Public = w.public
	}
	m.RTRs = w.rtrs
	if w.rtrs == nil {
		m.RTRs = []netip.Addr{request.Remote.Addr()}
	}
	message := m.AppendTo(nil)
	signer.Sign(message, &m.SignedBody, key)
	return message
}

func dataNotify(register lisp.Datagram, key []byte) []byte {
	ecm, m := openECM(register)
	notify := lisp.MapNotify{SignedBody: m.SignedBody}
	message := notify.AppendTo(nil)
	new(lisp.Signer).Sign(message, &notify.SignedBody, key)
	return lisp.AppendDataNotify(nil, ecm.Destination.Addr(), ecm.Source.Addr(), message)
}

func openECM(d lisp.Datagram) (ecm lisp.ECM, m lisp.MapRegister) {
	if ecm.Decode(d.Payload) != nil || m.Decode(ecm.Message) != nil {
		return lisp.ECM{}, lisp.MapRegister{}
	}
	return ecm, m
}

// viaRTR keeps the Map-Registers that go to an RTR.
func (ds datagrams) viaRTR() datagrams {
	return slices.DeleteFunc(slices.Clone(ds), func(d lisp.Datagram) bool {
		ecm, _ := openECM(d)
		return !ecm.ForRTR
	})
}

func (w *natWorld) wantState(state string, rtr byte) {
	w.t.Helper()
	status := w.NAT(w.clock)
	if status.State != state || rtr != 0 && status.RTR != rloc(rtr) {
		w.t.Fatalf("got %+v, want %s with RTR %d:\n%s", status, state, rtr, &w.log)
	}
}

func describeLocators(record lisp.Record) string {
	var all []string
	for l := range record.Locators.All() {
		all = append(all, fmt.Sprintf("%s %d/%d R=%t", l.Addr, l.Priority, l.Weight, l.Reachable))
	}
	return strings.Join(all, ", ")
}
