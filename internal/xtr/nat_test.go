package xtr

import (
	"bytes"
	"net/netip"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

// settle is long enough for the repeat of the first registration.
const settle = 3 * time.Second

func TestRegistrationThroughAnRTROnTheWire(t *testing.T) {
	w := behindNAT(t)
	w.rtrs = []netip.Addr{netip.MustParseAddr("2001:db8::4"), netip.MustParseAddr("224.0.0.1"), rloc(4)}
	sent := w.during(2 * TickInterval)
	want(t, "targets", sent.targets(), "1:4342 4:4342")
	wantHex(t, sent[0].Payload[:4], "70000000")
	wantHex(t, sent[0].Payload[48:], "00000000 00 19 0001 c6336400 0000")

	register := sent[1]
	want(t, "source", register.Local, netip.AddrPortFrom(privateRLOC, lisp.DataPort))
	want(t, "plane", register.Plane, lisp.DataPlane)
	wantHex(t, register.Payload[:4], "80400000")
	ecm, m := openECM(register)
	want(t, "inner destination", ecm.Destination, at(1, lisp.ControlPort))
	wantHex(t, ecm.Message[:4], "3b000101")
	want(t, "locators", describeLocators(m.Records[0]), "10.0.0.2 3/50 R=false, 192.0.2.4 3/50 R=true")
	want(t, "TTL", m.Records[0].TTL, rtrRecordTTL)
	want(t, "registered", w.Registered(), true)
	want(t, "status", w.NAT(w.clock), NATStatus{Traversal: "auto", State: "rtr", PublicAddress: rloc(200), RTR: rloc(4)})
}

func TestWhichRouteIsTaken(t *testing.T) {
	privateServer := func(c *Config) { c.MapServers[0].Addr = netip.MustParseAddrPort("10.9.9.1:4342") }
	carrierRLOC := onRLOCs(netip.MustParseAddr("100.64.0.2"))
	for name, c := range map[string]struct {
		edit               func(*Config)
		noNAT, ignoresInfo bool
		want               string
	}{
		"NAT":                           {edit: probing, want: NATStateRTR},
		"NAT before a private server":   {edit: privateServer, want: NATStateRTR},
		"public RLOC":                   {edit: onRLOCs(rloc(2)), want: NATStateDirect},
		"private RLOC that is routed":   {edit: probing, noNAT: true, want: NATStateDirect},
		"on, without a NAT":             {edit: traversing(NATOn), noNAT: true, want: NATStateRTR},
		"no reply, on":                  {edit: traversing(NATOn), ignoresInfo: true, want: NATStateNoRTR},
		"no reply, private RLOC":        {edit: probing, ignoresInfo: true, want: NATStateNoRTR},
		"no reply, a carrier's RLOC":    {edit: carrierRLOC, ignoresInfo: true, want: NATStateNoRTR},
		"no reply, public RLOC":         {edit: onRLOCs(rloc(2)), ignoresInfo: true, want: NATStateDirect},
		"no reply, both ends private":   {edit: privateServer, ignoresInfo: true, want: NATStateDirect},
		"off, whatever the network has": {edit: traversing(NATOff), want: NATStateDirect},
	} {
		t.Run(name, func(t *testing.T) {
			w := behindNAT(t, c.edit)
			w.ignoresInfo = c.ignoresInfo
			if c.noNAT {
				w.public = netip.AddrPort{}
			}
			sent := w.during(time.Minute, theirHost)
			w.wantState(c.want, 0)
			want(t, "registers directly", len(sent.registers()) > 0, c.want == NATStateDirect)
			want(t, "registers through an RTR", len(sent.viaRTR()) > 0, c.want == NATStateRTR)
			if c.want != NATStateDirect {
				want(t, "Map-Requests", len(sent.requests()), 0)
			}
			if c.want == NATStateNoRTR {
				want(t, "registered", w.Registered(), false)
				w.wantDrops("no_rtr", 600)
			}
		})
	}
}

func TestNoPrivateAddressLeavesARouterThatAlsoHasAPublicOne(t *testing.T) {
	w := behindNAT(t, onRLOCs(rloc(2), privateRLOC))
	sent := w.during(2*time.Minute, theirHost)
	w.wantState(NATStateDirect, 0)
	want(t, "locators", describeLocators(sent.registers()[0].Records[0]), "192.0.2.2 3/50 R=true")
	for _, d := range sent {
		if bytes.Contains(d.Payload, privateRLOC.AsSlice()) {
			t.Fatalf("sent %x to %s", d.Payload, d.Remote)
		}
	}
}

func TestAutoFollowsANATThatComesAndGoes(t *testing.T) {
	w := behindNAT(t)
	w.run(settle)
	w.public = netip.AddrPort{}
	sent := w.during(DefaultKeepAlive)
	w.wantState(NATStateDirect, 0)
	want(t, "locators", describeLocators(sent.registers()[0].Records[0]), "10.0.0.2 3/50 R=true")
	want(t, "has a nonce for the relay", w.sendTo(theirHost).dataNonce() != 0, true)

	w.public = natAddress
	w.run(DefaultKeepAlive)
	w.wantState(NATStateRTR, 1)

	w.reload(onRLOCs(rloc(2)))
	w.run(3 * TickInterval)
	w.wantState(NATStateDirect, 0)
	w.reload(onRLOCs(privateRLOC))
	want(t, "direct Map-Registers from a new private address", len(w.during(settle).registers()), 0)
	w.wantState(NATStateRTR, 1)
	w.reload(traversing(NATOff))
	want(t, "direct Map-Registers with traversal off", len(w.during(TickInterval).registers()), 1)
}

func TestAPublicRouterStaysDirectWhileItsUplinkIsDown(t *testing.T) {
	w := behindNAT(t, onRLOCs(rloc(2)))
	w.ignoresInfo = true
	w.run(settle)
	w.reload(func(c *Config) { c.Down = c.RLOCs })
	w.run(settle)
	w.reload(func(c *Config) { c.Down = nil })
	want(t, "Map-Registers in the first tick", len(w.during(TickInterval).registers()), 1)
}

func TestKeepAlivesHaveRisingNonces(t *testing.T) {
	w := behindNAT(t, func(c *Config) { c.KeepAlive = 10 * time.Second })
	w.run(settle)
	sent := w.during(time.Minute).viaRTR()
	want(t, "Map-Registers", len(sent), 6)
	var last uint64
	for _, d := range sent {
		_, m := openECM(d)
		want(t, "rises", m.Nonce > last, true)
		last = m.Nonce
	}
}

func TestRegistersAgainWhenItSendsAndHearsNothing(t *testing.T) {
	w := behindNAT(t)
	w.run(settle)
	fromRTR := append(unhex("04000001 00000000"), ipPacket(theirHost, ourHost, 0)...)
	for range 30 {
		w.sendTo(theirHost)
		w.receive(at(1, lisp.ControlPort), lisp.DataPort, fromRTR)
		want(t, "Map-Registers while answers come", len(w.during(TickInterval).viaRTR()), 0)
	}
	want(t, "delivered", len(w.delivered), 30)
	want(t, "Map-Registers in 0.7 s without", len(w.during(700*time.Millisecond, theirHost).viaRTR()), 1)
	want(t, "Map-Registers in 5 s of one-way traffic", len(w.during(5*time.Second, theirHost).viaRTR()), 5)
	w.run(time.Second)
	want(t, "Map-Registers when idle", len(w.during(5*time.Second).viaRTR()), 0)
	w.sendTo(theirHost)
	want(t, "Map-Registers after one packet", len(w.during(TickInterval).viaRTR()), 1)
}

func TestMovesToTheNextServerThatAnswers(t *testing.T) {
	w := behindNAT(t, withServers(4, 5, 6))
	want(t, "Map-Registers", w.during(time.Second).viaRTR().targets(), "4:4342")
	want(t, "registered", w.Registered(), true)
	w.run(settle)

	w.alive = []byte{6}
	w.run(rtrPatience+2*TickInterval, theirHost)
	w.wantState(NATStateRTR, 6)
	want(t, "packet", w.sendTo(theirHost).targets(), "6:4341")
	want(t, "changes", w.NAT(w.clock).RTRChanges, 1)

	w.alive = []byte{4, 5, 6}
	w.run(time.Minute)
	w.wantState(NATStateRTR, 6)
	w.alive = nil
	w.run(time.Minute)
	w.wantState(NATStateRTRSilent, 6)
	w.alive = []byte{5}
	w.run(DefaultKeepAlive + time.Second)
	w.wantState(NATStateRTR, 5)
}

func TestServersThatShareRTRsAreAllRegisteredWith(t *testing.T) {
	w := behindNAT(t, withServers(1, 6))
	w.rtrs = []netip.Addr{rloc(4), rloc(5)}
	want(t, "Map-Registers", w.during(time.Second).viaRTR().targets(), "4:4342 4:4342")
	want(t, "registered", w.Registered(), true)

	// One server's silence is not the RTR's.
	w.alive = []byte{4, 5, 6}
	w.run(registrationLife + time.Minute)
	w.wantState(NATStateRTR, 4)
	servers := w.Stats().MapServers
	want(t, "prefixes", [2]int{servers[0].Registered, servers[1].Registered}, [2]int{0, 1})

	w.alive = []byte{5, 6}
	w.run(DefaultKeepAlive + rtrPatience + time.Second)
	w.wantState(NATStateRTR, 5)
}

func TestARefusedSiteChangesRTRsSlowly(t *testing.T) {
	w := behindNAT(t)
	w.rtrs = []netip.Addr{rloc(8), rloc(9)}
	w.run(time.Minute)
	want(t, "changes", w.NAT(w.clock).RTRChanges, 5)
}

func TestOnlyAFreshSignedAnswerCounts(t *testing.T) {
	w := behindNAT(t)
	server := at(1, lisp.ControlPort)
	request := w.wait(TickInterval)[0]
	reply := w.infoReply(request, secret)
	w.receive(server, lisp.ControlPort, request.Payload)
	w.wantDrops("unexpected_message", 1)
	w.receive(server, lisp.ControlPort, w.infoReply(request, []byte("guess")))
	w.wantDrops("wrong_key", 1)
	w.receive(at(9, lisp.ControlPort), lisp.ControlPort, reply)
	w.wantDrops("wrong_source", 1)
	want(t, "sent without an Info-Reply", len(w.wait(TickInterval)), 0)

	w.receive(server, lisp.ControlPort, reply)
	register := w.wait(TickInterval)[0]
	w.receive(server, lisp.DataPort, dataNotify(register, []byte("guess")))
	w.wantDrops("wrong_key", 2)
	w.receive(at(9, lisp.ControlPort), lisp.DataPort, dataNotify(register, secret))
	w.wantDrops("wrong_source", 2)
	_, m := openECM(register)
	w.notifyFrom(1, secret, m.SignedBody)
	want(t, "registered without a Data-Map-Notify", w.Registered(), false)
	w.receive(server, lisp.DataPort, dataNotify(register, secret))
	want(t, "registered", w.Registered(), true)

	w.wait(DefaultKeepAlive + rtrPatience)
	w.receive(server, lisp.ControlPort, reply)
	w.receive(server, lisp.DataPort, dataNotify(register, secret))
	w.wantDrops("unknown_nonce", 2)
	w.wantState(NATStateRTRSilent, 1)
}

func TestAsksAboutAnotherPrefixAfterAMiss(t *testing.T) {
	w := behindNAT(t, func(c *Config) { c.Database = append(c.Database, mapping("10.7.0.0/16", 0, 2)) })
	var m lisp.Info
	want(t, "error", m.Decode(w.wait(1500 * time.Millisecond)[1].Payload), nil)
	want(t, "prefix", m.Records[0].EID, eid("10.7.0.0/16"))
}

func TestWithdrawsThroughTheRTRAlone(t *testing.T) {
	w := behindNAT(t, withServers(4, 5))
	w.run(settle)
	w.Withdraw(w.clock)
	want(t, "withdrawn", w.Registered(), false)
	sent := w.during(time.Second)
	want(t, "messages", sent.targets(), "4:4342")
	_, m := openECM(sent[0])
	want(t, "TTL", m.Records[0].TTL, 0)
	want(t, "withdrawn", w.Registered(), true)

	w = behindNAT(t)
	w.Withdraw(w.clock)
	want(t, "messages of a router that never had an RTR", len(w.during(time.Second)), 0)
}

func TestReloadAndUpgradeKeepTheRTR(t *testing.T) {
	w := behindNAT(t, withServers(4, 5))
	w.alive = []byte{5}
	w.run(settle)
	w.alive = []byte{4, 5}
	for _, change := range []func(){w.upgrade, func() { w.reload(probing) }} {
		change()
		want(t, "registered", w.Registered(), true)
		want(t, "packet", w.sendTo(theirHost).targets(), "5:4341")
		w.run(time.Minute)
		w.wantState(NATStateRTR, 5)
	}
	w.reload(withServers(4))
	w.run(time.Second)
	w.wantState(NATStateRTR, 4)
	want(t, "registered and withdrawn", w.Registered(), true)
}

func TestFindsTheUplinkThatWorksBehindTwoNATs(t *testing.T) {
	second := netip.MustParseAddr("10.1.0.2")
	w := behindNAT(t, onRLOCs(privateRLOC, second))
	w.run(settle)
	w.cut = privateRLOC
	w.run(4*time.Second, theirHost)
	w.wantState(NATStateRTR, 1)
	want(t, "source", w.sendTo(theirHost)[0].Local.Addr(), second)
	want(t, "registered", w.Registered(), true)
}

func TestPacketsThroughTheRTR(t *testing.T) {
	w := behindNAT(t)
	w.run(settle)
	wantHex(t, w.sendTo(theirHost)[0].Payload[:Headroom], "00000000 00000000")
	w.sendTo("198.51.100.9")
	w.wantDrops("routing_loop", 1)

	w.TooBig(rloc(1), 1300, w.clock)
	w.reload(probing)
	large := ipPacket(ourHost, theirHost, 1300)
	large[6] |= 0x40 // DF
	w.fromDevice(0, large)
	w.wantDrops("too_big", 1)

	w.opts.Host = nullHost{}
	var out lisp.Batch
	outbound := append(make([]byte, Headroom), ipPacket(ourHost, theirHost, 0)...)
	inbound := append(make([]byte, Headroom), ipPacket(theirHost, ourHost, 0)...)
	in := []lisp.Datagram{{Plane: lisp.DataPlane, Remote: at(1, lisp.ControlPort), Payload: inbound}}
	want(t, "allocations", testing.AllocsPerRun(50, func() {
		out.Reset()
		w.Encapsulate(0, outbound, w.clock, &out)
		w.Handle(in, w.clock, &out)
	}), 0)
}

func TestNewsOfItsPrefixThroughTheRTR(t *testing.T) {
	w := behindNAT(t)
	w.run(settle)
	// The server has the RTR as the prefix's only locator, and a more-specific elsewhere.
	notify := lisp.MapNotify{}
	notify.Nonce = 7
	notify.Auth = w.registrar.sessions[0].auth()
	notify.Records = []lisp.Record{mapping("198.51.100.0/25", 0, 1), mapping("198.51.100.9/32", 0, 3)}
	message := notify.AppendTo(nil)
	w.signer.Sign(message, &notify.SignedBody, secret)
	ack := w.receive(at(1, lisp.ControlPort), lisp.DataPort, lisp.AppendDataNotify(nil, rloc(1), privateRLOC, message))
	want(t, "acknowledgement", ack.targets(), "1:4342")
	want(t, "prefixes away", w.Stats().PrefixesAway, 1)
	want(t, "packet for the host that has left", w.sendTo("198.51.100.9").targets(), "1:4341")
}

func TestALargeDatabaseFitsWithItsEnvelopes(t *testing.T) {
	w := behindNAT(t, manyPrefixes)
	for _, d := range w.during(time.Second).viaRTR() {
		if len(d.Payload) > lisp.ReplyRoom(rloc(1)) {
			t.Errorf("a message has %d bytes", len(d.Payload))
		}
	}
	want(t, "prefixes", w.Stats().MapServers[0].Registered, 200)
}

func TestHostsWithOnePrivateAddressHaveTwoIdentities(t *testing.T) {
	one := behindNAT(t, func(c *Config) { c.HostID = "one" })
	other := behindNAT(t, func(c *Config) { c.HostID = "other" })
	want(t, "same xTR-ID", one.registrar.identity == other.registrar.identity, false)
}

func FuzzRouterBehindNAT(f *testing.F) {
	seed := behindNAT(f)
	sent := seed.during(2 * TickInterval)
	f.Add(seed.infoReply(sent[0], secret))
	f.Add(dataNotify(sent[1], secret))
	f.Fuzz(func(t *testing.T, input []byte) {
		w := behindNAT(t)
		w.run(2 * TickInterval)
		w.receive(at(1, lisp.ControlPort), lisp.ControlPort, bytes.Clone(input))
		w.receive(at(1, lisp.ControlPort), lisp.DataPort, bytes.Clone(input))
		w.run(TickInterval)
		w.wantState(NATStateRTR, 1)
	})
}

func TestPeersAreSolicitedWhenTheRouterGoesBehindANAT(t *testing.T) {
	w := behindNAT(t, onRLOCs(rloc(2)), func(c *Config) { c.Relays = nil })
	w.run(settle)
	w.learn(lisp.Record{EID: eid(theirHost + "/32"), TTL: 10, Locators: lisp.NewLocators(lisp.Locator{Addr: rloc(3), Reachable: true})})
	w.reload(onRLOCs(privateRLOC))
	requests := w.during(settle).to(at(3, lisp.ControlPort)).requests()
	w.wantState(NATStateRTR, 1)
	if len(requests) == 0 || !requests[0].Solicit || requests[0].ITRRLOCs[0] != rloc(1) {
		t.Errorf("the peer got %+v", requests)
	}
}
