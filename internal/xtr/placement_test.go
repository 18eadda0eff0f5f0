package xtr

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/lispms/lispms/lisp"
)

const (
	ourPrefix   = "198.51.100.0/25"
	plainHeader = "00000000 00000000"
)

func registeredBench(t *testing.T, edits ...func(*Config)) *bench {
	b := newBench(t, append(edits, registering)...)
	b.acknowledge(b.wait(TickInterval))
	return b
}

// tell is an unsolicited Map-Notify from the Map-Server.
func (b *bench) tell(key []byte, record lisp.Record) datagrams {
	auth := lisp.Auth{Algorithm: lisp.HMACSHA256, Length: 32}
	return b.notifyFrom(1, key, lisp.SignedBody{Nonce: 5, Auth: auth, Records: []lisp.Record{record}})
}

// arriveFrom is a packet for our host from any sender, with an outer TTL.
func (b *bench) arriveFrom(sender byte, header string, ttl uint8) datagrams {
	var out lisp.Batch
	payload := append(unhex(header), ipPacket(theirHost, ourHost, 0)...)
	d := lisp.Datagram{
		Payload: payload, Remote: at(sender, 50000), Local: at(2, lisp.DataPort), Plane: lisp.DataPlane, TTL: ttl,
	}
	b.Handle([]lisp.Datagram{d}, b.clock, &out)
	return out.Datagrams
}

func TestPacketForAHostThatHasLeftGoesToTheRelayAndItsSenderIsSolicited(t *testing.T) {
	for name, leave := range map[string]func(*bench){
		"it roams":         func(b *bench) { b.tell(secret, mapping(ourHost, 0, 4)) },
		"its prefix moves": func(b *bench) { b.tell(secret, mapping(ourPrefix, 0, 4)) },
		"it is unconfigured": func(b *bench) {
			b.reload(func(c *Config) { c.Database = []lisp.Record{mapping("198.51.100.64/26", 0, 2)} })
			b.acknowledge(b.wait(TickInterval))
		},
	} {
		b := registeredBench(t, assisted)
		leave(b)
		sent := b.arriveFrom(3, "10000007 00000000", 60)
		want(t, name, sent.targets(), "3:4342 1:4341")
		want(t, name+": the SMR's source", sent.requests()[0].SourceEID, eid(ourHost))
		wantHex(t, sent[1].Payload[:Headroom], plainHeader)
		want(t, name+": outer TTL", sent[1].TTL, 59)
		want(t, name+": a second packet", b.arriveFrom(3, plainHeader, 60).targets(), "1:4341")
		b.wait(time.Second)
		later := b.arriveFrom(3, plainHeader, 60)
		want(t, name+": an SMR a second later", len(later.to(at(3, lisp.ControlPort))), 1)
		want(t, name+": delivered", len(b.delivered), 0)
		want(t, name+": our own packets to it", b.sendTo(ourHost).data().targets(), ourPacketsTo[name])
	}
}

// ourPacketsTo is empty where the source of the bench's packets is no longer the router's either.
var ourPacketsTo = map[string]string{"it roams": "1:4341", "its prefix moves": "1:4341"}

func TestPacketThatWasNeverOursIsNotRelayed(t *testing.T) {
	b := registeredBench(t, assisted, func(c *Config) { c.Database = []lisp.Record{mapping("10.0.0.0/8", 0, 2)} })
	want(t, "from an ITR", b.arriveFrom(3, plainHeader, 60).targets(), "3:4342")
	want(t, "from another provider's relay", b.arriveFrom(7, "04000001 00000000", 60).targets(), "")
	b.wantDrops("not_our_eid", 2)
}

func TestHandedPacketCannotLoop(t *testing.T) {
	b := registeredBench(t, assisted)
	b.reload(func(c *Config) { c.Database = nil })
	b.acknowledge(b.wait(TickInterval))
	want(t, "handed over", b.arriveFrom(3, plainHeader, 60).data().targets(), "1:4341")
	want(t, "back from our relay", b.arriveFrom(1, "04000001 00000000", 58).targets(), "")
	b.wantDrops("eid_left", 1)
	want(t, "back from an address of it that we do not know", b.arriveFrom(7, "04000001 00000000", 58).targets(), "")
	b.wantDrops("routing_loop", 1)
	want(t, "with no hop left", b.arriveFrom(3, plainHeader, 1).data().targets(), "")
	b.wantDrops("ttl_expired", 1)
}

func TestHostIsDeliveredToAgainOnceItIsHome(t *testing.T) {
	for name, comeHome := range map[string]func(*bench){
		"the server says so": func(b *bench) { b.tell(secret, lisp.Record{EID: eid(ourHost)}) },
		"the resolver says so, when a packet makes us ask": func(b *bench) {
			b.wait(time.Second)
			b.answer(b.arriveFrom(3, plainHeader, 60).about(ourHost).to(at(1, lisp.ControlPort)), mapping(ourPrefix, 0, 2))
		},
		"there is no resolver, and the relay sends us its packets": func(b *bench) {
			b.reload(func(c *Config) { c.MapResolvers = nil })
			b.wait(reorderWindow)
			b.arriveFrom(1, "04000001 00000000", 60)
		},
		"it is configured here": func(b *bench) {
			b.reload(func(c *Config) { c.Database = append(slices.Clone(c.Database), mapping(ourHost, 0, 2)) })
		},
		"the server no longer repeats that it is away": func(b *bench) { b.wait(registrationLife) },
	} {
		b := registeredBench(t, assisted)
		want(t, "Map-Notify-Ack", b.tell(secret, mapping(ourHost, 0, 4)).targets(), "1:4342")
		delivered, _ := b.arrive(plainHeader)
		want(t, "while away", delivered, false)
		want(t, "counted", b.Stats().PrefixesAway, 1)
		comeHome(b)
		delivered, _ = b.arrive(plainHeader)
		want(t, name, delivered, true)
	}
}

func TestOwnRegistrationTakesAPrefixBack(t *testing.T) {
	b := registeredBench(t)
	b.tell(secret, mapping(ourPrefix, 0, 4))
	b.acknowledge(b.wait(registerInterval))
	delivered, _ := b.arrive(plainHeader)
	want(t, "delivered", delivered, true)
}

func TestUnsignedNewsMovesNothing(t *testing.T) {
	b := registeredBench(t)
	b.tell([]byte("forged"), mapping(ourHost, 0, 4))
	delivered, _ := b.arrive(plainHeader)
	want(t, "delivered", delivered, true)
}

func TestMergingRouterAnswersWithTheMergedSet(t *testing.T) {
	b := registeredBench(t)
	b.reload(func(c *Config) { c.MapServers[0].Merge = true })
	answered := func() (addrs []netip.Addr) {
		request := unhex("10000001 0102030405060708 0000 0001 c0000203 00 20 0001 c6336407")
		var reply lisp.MapReply
		want(t, "decoding", reply.Decode(b.receive(at(3, lisp.ControlPort), lisp.ControlPort, request)[0].Payload), nil)
		for l := range reply.Records[0].Locators.All() {
			want(t, "L bit", l.Local, l.Addr == rloc(2))
			addrs = append(addrs, l.Addr)
		}
		return addrs
	}
	b.tell(secret, mapping(ourPrefix, 0, 2, 4))
	want(t, "merged", slices.Equal(answered(), []netip.Addr{rloc(2), rloc(4)}), true)
	b.tell(secret, mapping(ourPrefix, 0, 2))
	want(t, "after the other has left", len(answered()), 1)
}
