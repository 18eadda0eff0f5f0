package xtr

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/lispms/lispms/internal/mapclient"
	"github.com/lispms/lispms/lisp"
)

func TestNegativeMappings(t *testing.T) {
	for action, icmp := range map[lisp.Action]string{lisp.NativelyForward: "", lisp.Drop: "0301", lisp.DropPolicyDenied: "030d", 7: "0301"} {
		b := newBench(t)
		b.learn(lisp.Record{EID: eid(theirPrefix), TTL: 15, Action: action})
		want(t, "sent", b.sendTo(theirHost).targets(), "")
		if want(t, "forwarded", len(b.forwarded) == 1, icmp == ""); icmp != "" {
			wantHex(t, b.delivered[0][20:22], icmp)
		}
	}
}

func TestPathMTUIsToldToTheSourceForTenMinutes(t *testing.T) {
	b := newBench(t)
	long := mapping(theirPrefix, 0, 3)
	long.TTL = 60
	b.learn(long)
	b.TooBig(rloc(3), 1400, b.clock)
	send := func(size int, flags byte) int {
		packet := ipPacket(ourHost, theirHost, size-28)
		packet[6] = flags
		return len(b.fromDevice(0, packet))
	}
	want(t, "fits", send(1364, 0x40), 1)
	want(t, "may be fragmented", send(1365, 0), 1)
	want(t, "too big", send(1365, 0x40), 0)
	icmp := b.delivered[0]
	wantHex(t, append(icmp[12:22:22], icmp[24:28]...), "cb007107 c6336407 0304 00000554")
	b.wait(mtuLife)
	want(t, "later", send(1365, 0x40), 1)
}

func TestPacketsThatMustNotEnterTheTunnel(t *testing.T) {
	b := newBench(t, assisted)
	own := ipPacket("192.0.2.2", theirHost, 0)
	be.PutUint16(own[22:], lisp.DataPort)
	for reason, packet := range map[string][]byte{
		"source_not_local": ipPacket("10.9.9.9", theirHost, 0), "not_unicast": ipPacket("fe80::1", "ff02::2", 0),
		"routing_loop": own, "malformed": {0x45, 0},
	} {
		want(t, reason, b.fromDevice(0, packet).targets(), "")
		b.wantDrops(reason, 1)
	}
	sent := b.sendTo("198.51.100.9")
	want(t, "our own prefix is not relayed", sent.targets(), "1:4342")
	b.answer(sent, mapping("198.51.100.0/25", 0, 2))
	b.sendTo("198.51.100.9")
	b.wantDrops("no_locator", 1)
}

func TestOnlyOurEIDsAreDecapsulated(t *testing.T) {
	b := newBench(t, func(c *Config) {
		c.Devices, c.Database = append(c.Devices, Device{Instance: 1<<24 + 7}), []lisp.Record{mapping("[16777223]198.51.100.0/25", 0, 2)}
	})
	for header, reason := range map[string]string{"00000000 00000000": "not_our_eid", "08000000 00000800": "unknown_instance", "09000000 00000700": "unsupported"} {
		b.arrive(header)
		b.wantDrops(reason, 1)
	}
	b.arrive("08000000 00000700")
	want(t, "delivered", len(b.delivered), 1)
}

const (
	toThem   = "020000000b01 020000000a01"
	toUs     = "020000000a01 020000000b01"
	nshBytes = "0fc2 0201 000064 ff"
)

func ethernet(c *Config) {
	c.GPE, c.Devices = true, []Device{{
		Ethernet: true, VLANs: map[uint16]uint32{10: 110}, PCPToDSCP: true, Flood: []netip.Addr{rloc(2), rloc(3), rloc(4)}, NSHMAC: [6]byte{2, 5: 9},
	}}
	c.Database = []lisp.Record{mapping("02:00:00:00:0a:01", 0, 2), mapping("[110]02:00:00:00:0a:01", 0, 2), mapping("nsh:100.255", 0, 2)}
}

func TestFrameGoesByGPEThroughTheRelayAndThenDirect(t *testing.T) {
	b := newBench(t, ethernet, assisted)
	tagged := unhex(toThem + "8100 a00a 0800 aabb")
	first := b.fromDevice(0, tagged)[0]
	wantHex(t, append(first.Payload[:1:1], first.Payload[3:]...), "ac 03 00006e00"+toThem+"0800 aabb")
	want(t, "TOS of PCP 5", first.TOS, 0xa0)
	b.receive(first.Remote, lisp.ReplyPort, replyWith(uint64(be.Uint16(first.Payload[1:])), withGPE(mapping("[110]02:00:00:00:0b:01", 0x100, 3))))
	wantHex(t, b.fromDevice(0, tagged)[0].Payload[:8], "0c000003 00006e00")

	b.fromDevice(0, unhex(toThem+"8100 000b 0800"))
	b.wantDrops("unknown_vlan", 1)
	want(t, "broadcast", b.fromDevice(0, unhex("ffffffffffff 020000000a01 0806")).targets(), "3:4341 4:4341")
}

func TestNSHLosesItsEthernetHeaderAndNeverGoesToAPlainETR(t *testing.T) {
	frame := unhex(toThem + "894f" + nshBytes)
	b := newBench(t, ethernet)
	b.answer(b.fromDevice(0, frame), mapping("nsh:100.255", 0, 3))
	want(t, "sent", b.fromDevice(0, frame).targets(), "")
	b.wantDrops("no_gpe_locator", 1)

	b = newBench(t, ethernet)
	b.answer(b.fromDevice(0, frame), withGPE(mapping("nsh:100.255", 5, 3)))
	wantHex(t, b.fromDevice(0, frame)[0].Payload, "14000504 00000000"+nshBytes)
}

func TestFramesAreRebuiltOnArrival(t *testing.T) {
	for payload, frame := range map[string]string{
		"04000003 00000000" + toUs + "0800 aabb":           toUs + "0800 aabb",
		"0c000003 00006e00" + toUs + "0800 aabb":           toUs + "8100 a00a 0800 aabb",
		"04000003 00000000 ffffffffffff 020000000b01 0806": "ffffffffffff 020000000b01 0806",
		"04000004 00000000" + nshBytes:                     "020000000009 02000000894f 894f" + nshBytes,
	} {
		b := newBench(t, ethernet)
		b.Handle([]lisp.Datagram{{Payload: unhex(payload), Plane: lisp.DataPlane, TOS: 0xb8}}, b.clock, nil)
		wantHex(t, b.delivered[0], frame)
	}
}

// halfQueue refuses every second packet.
type halfQueue struct{ added int }

func (q *halfQueue) Add(int, []byte) { q.added++ }

func (q *halfQueue) Flush() (delivered, refused int) {
	added := q.added
	q.added = 0
	return added - added/2, added / 2
}

func TestAQueueCountsEachPacketOnce(t *testing.T) {
	b := newBench(t)
	d := lisp.Datagram{Plane: lisp.DataPlane, Remote: at(3, 1), Payload: append(make([]byte, Headroom), ipPacket(theirHost, ourHost, 0)...)}
	b.NewQueueWorker(new(halfQueue)).Handle([]lisp.Datagram{d, d, d}, b.clock, new(lisp.Batch))
	want(t, "decapsulated", b.Stats().Packets["decapsulated"], 2)
	want(t, "delivered past the queue", len(b.delivered), 0)
	b.wantDrops("host_refused", 1)
}

type nullHost struct{}

func (nullHost) Deliver(int, []byte) bool { return true }
func (nullHost) Forward([]byte) bool      { return true }

func TestPacketsDoNotAllocate(t *testing.T) {
	b := newBench(t, assisted, versioned(8), func(c *Config) { c.Gleaning = true })
	b.receive(at(1, 0), lisp.ReplyPort, replyWith(b.sendTo(theirHost).dataNonce(), mapping(theirPrefix, 5, 3)))
	b.opts.Host = nullHost{}
	var out lisp.Batch
	hit, miss := append(make([]byte, Headroom), ipPacket(ourHost, theirHost, 0)...), append(make([]byte, Headroom), ipPacket(ourHost, "10.0.0.1", 0)...)
	in := []lisp.Datagram{{Plane: lisp.DataPlane, Remote: at(3, 1), Payload: append(unhex("10006007 00000000"), ipPacket(theirHost, ourHost, 0)...)}}
	b.relays.silent.Store(true)
	allocations := testing.AllocsPerRun(50, func() {
		out.Reset()
		b.clock = b.clock.Add(time.Second)
		miss[Headroom+19]++
		b.Encapsulate(0, hit, b.clock, &out)
		b.Encapsulate(0, miss, b.clock, &out)
		b.Handle(in, b.clock, &out)
	})
	want(t, "allocations", allocations, 0)
}

func FuzzRouter(f *testing.F) {
	f.Add(append(unhex("10006007 00000000"), ipPacket(theirHost, ourHost, 0)...))
	f.Add(ipPacket(ourHost, theirHost, 8))
	f.Add(unhex(toThem + "8100 a00a 894f" + nshBytes))
	f.Add(unhex("0c000003 00006e00" + toUs + "0800"))
	f.Add(unhex("12000001 0102030405060708 0000 0001 c0000203 00 20 0001 c6336407"))
	f.Add(replyWith(1, mapping(theirPrefix, 1, 3)))
	f.Fuzz(func(t *testing.T, input []byte) {
		b := newBench(t, ethernet, assisted, registering, func(c *Config) {
			c.Gleaning, c.Devices, c.Database = true, append(c.Devices, Device{}), append(c.Database, mapping("198.51.100.0/25", 8, 2))
		})
		first := b.fromDevice(1, ipPacket(ourHost, theirHost, 0))
		sent := append(b.fromDevice(0, input), b.fromDevice(1, input)...)
		for _, port := range []uint16{lisp.DataPort, lisp.ControlPort, lisp.ReplyPort} {
			payload := append([]byte(nil), input...)
			if port == lisp.ReplyPort && len(payload) >= 12 {
				be.PutUint64(payload[4:], first.dataNonce())
			}
			sent = append(sent, b.receive(at(1, lisp.ControlPort), port, payload)...)
		}
		sent = append(append(sent, b.fromDevice(1, ipPacket(ourHost, theirHost, 0))...), b.wait(time.Second)...)
		for _, d := range sent {
			if !d.Remote.Addr().IsGlobalUnicast() {
				t.Errorf("sent to %v", d.Remote)
			}
		}
	})
}

func TestGBesideANonceIsDeliveredByARouterThatSpeaksGPE(t *testing.T) {
	b := newBench(t, speaksGPE)
	for last := range 256 {
		delivered, _ := b.arrive(fmt.Sprintf("a4abcd%02x 00000000", last))
		want(t, fmt.Sprintf("delivery with a nonce that ends in %#x", last), delivered, true)
	}
}

func TestNonceNeverEndsInANextProtocol(t *testing.T) {
	w := Worker{nonces: mapclient.NewNonces()}
	for range 10_000 {
		nonce := w.newDataNonce(lisp.PayloadIPv4)
		last := byte(nonce)
		if nonce == 0 || nonce >= 1<<24 || last >= 1 && last <= 4 {
			t.Fatalf("chose %#x", nonce)
		}
	}
}
