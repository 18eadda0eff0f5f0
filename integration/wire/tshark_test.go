package wire_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/tshark"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

func TestTsharkReadsAllThatWeSend(t *testing.T) {
	testenv.Tool(t, "tshark")
	r := rig.New(t, rig.SiteWith(rig.NonIPPrefixes+`, {eid: 203.0.113.0/24, more_specifics: true}, {eid: "name:ietf"},
        {eid: "2001:db8:b::/48", instance: 7}`)+rig.LeafA("instances: [0, 7]"))
	itr, etr, next := r.Router(2), r.Router(3), r.Router(4)
	var frames []pcap.Frame
	var phrases [][]string
	// reads notes what tshark must make of the latest datagram at s.
	reads := func(s *udptest.Socket, want ...string) {
		frames, phrases = append(frames, s.Seen[len(s.Seen)-1]), append(phrases, want)
	}

	usual := rawlisp.Mapping("203.0.113.0/25", etr.IP).WithVersion(7)
	for _, key := range []rawlisp.Signing{{Secret: rig.KeyB.Secret, Algorithm: 1, MACLength: 12}, rig.KeyB} {
		etr.Register(rig.Registration(usual).From(1).Signed(key))
		reads(etr.Control, "Map-Notify", "203.0.113.0/25", "xTR-ID: 000000000000feed0000000000000001")
	}
	etr.Announce("[7]2001:db8:b::/48", "02:00:00:00:00:07/48", "name:ietf/40")
	reads(etr.Control, "Map-Notify", "Record Count: 3")
	for asked, want := range map[string]string{
		"203.0.113.7":       "Mapping Version: 7",
		"[7]2001:db8:b::7":  "[7] 2001:db8:b::/48",
		"02:00:00:00:00:07": "02:00:00:00:00:07/48",
		"name:ietf":         "ietf/40",
		"10.0.0.1":          "Natively-Forward",
	} {
		itr.Resolve(asked)
		reads(itr.Control, "Map-Reply", want)
	}

	itr.Tunnel(rawlisp.ImplicitRequest(0xabcdef), rawlisp.FirstPacket)
	etr.Delivered(rawlisp.RelayedIPv4, rawlisp.FirstPacket)
	reads(etr.Data, "Locator/ID Separation Protocol (Data)", "Flags: 0x04", "Dst: 203.0.113.7")
	itr.Unsolicited(0xabcdef)
	reads(itr.Replies, "Map-Reply", "Nonce: 0x0000000000abcdef", "Locator: "+etr.IP)
	itr.Tunnel("08 000000 00000700", rawlisp.HostPacket("2001:db8:b::7"))
	etr.Delivered("0c 000002 00000700", rawlisp.HostPacket("2001:db8:b::7"))
	reads(etr.Data, "Instance ID: 7", "Dst: 2001:db8:b::7")

	etr.Register(rig.Registration(rawlisp.Mapping("02:00:00:00:00:08/48", rawlisp.SpeakingGPE(etr.IP)), rawlisp.Mapping("nsh:100.255/32", rawlisp.SpeakingGPE(etr.IP))))
	for header, inner := range map[string][]byte{"04 000003 00000000": rawlisp.EthernetFrame("02:00:00:00:00:08"), "04 000004 00000000": rawlisp.NSHPacket(100, 255)} {
		itr.Tunnel(header, inner)
		etr.Delivered(header, inner)
		reads(etr.Data, "Flags: 0x04")
	}

	etr.Register(rig.Registration(rawlisp.Mapping("203.0.113.128/25", etr.IP)).Without(rawlisp.ProxyBit))
	q := itr.Request("203.0.113.200")
	for _, wire := range [][]byte{q.ECM(), q.Bytes()} {
		itr.Control.Send(itr.Resolver, wire)
		etr.Control.Receive()
		reads(etr.Control, "Encapsulated Control Message", "Map-Request", "203.0.113.200/32")
	}
	next.Announce("203.0.113.128/25")
	etr.Control.Receive()
	reads(etr.Control, "Map-Notify", "Locator: "+next.IP)

	r.Routers.Spawn(t, t.TempDir(), "lig", "2001:db8:b::7", "--instance", "7", "--resolver", next.IP)
	next.Control.Receive()
	reads(next.Control, "Encapsulated Control Message", "[7] 2001:db8:b::7/128")

	// The last frame is cut short, to show that a flaw would be seen.
	cut := frames[0]
	cut.Payload = cut.Payload[:40]
	readings := tshark.Dissect(t, append(frames, cut))
	if !tshark.Flawed(readings[len(frames)]) {
		t.Error("tshark finds no flaw in a message that is cut short")
	}
	for i, reading := range readings[:len(frames)] {
		if tshark.Flawed(reading) || slices.ContainsFunc(phrases[i], func(phrase string) bool { return !strings.Contains(reading, phrase) }) {
			t.Errorf("want no flaw and %q in frame %s", phrases[i], reading)
		}
	}
}
