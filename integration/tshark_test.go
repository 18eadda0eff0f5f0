package integration_test

import (
	"bytes"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/testenv"
)

// dissect returns tshark's full reading of each frame.
func dissect(t *testing.T, frames []pcap.Frame) []string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "sent.pcap")
	must(t, pcap.WriteFile(path, frames))
	var stderr bytes.Buffer
	cmd := exec.Command(testenv.Tool(t, "tshark"), "-n", "-V", "-r", path, "-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE")
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	readings := strings.Split("\n"+string(out), "\nFrame ")[1:]
	if err != nil || len(readings) != len(frames) {
		t.Fatalf("tshark read %d of %d frames: %v\n%s", len(readings), len(frames), err, &stderr)
	}
	return readings
}

func flawed(reading string) bool {
	return strings.Contains(reading, "Malformed") || strings.Contains(reading, "Expert Info (Error")
}

func TestTsharkReadsAllThatWeSend(t *testing.T) {
	testenv.Tool(t, "tshark")
	r := newRig(t, siteWith(nonIPPrefixes+`, {eid: 203.0.113.0/24, more_specifics: true}, {eid: "name:ietf"},
        {eid: "2001:db8:b::/48", instance: 7}`)+leafA("instances: [0, 7]"))
	itr, etr, next := r.router(2), r.router(3), r.router(4)
	var frames []pcap.Frame
	var phrases [][]string
	// reads notes what tshark must make of the latest datagram at s.
	reads := func(s *socket, want ...string) {
		frames, phrases = append(frames, s.seen[len(s.seen)-1]), append(phrases, want)
	}

	usual := mapping("203.0.113.0/25", etr.ip).withVersion(7)
	for _, key := range []signing{{secret: keyB.secret, algorithm: 1, macLength: 12}, keyB} {
		etr.register(registration(usual).from(1).signed(key))
		reads(etr.control, "Map-Notify", "203.0.113.0/25", "xTR-ID: 000000000000feed0000000000000001")
	}
	etr.announce("[7]2001:db8:b::/48", "02:00:00:00:00:07/48", "name:ietf/40")
	reads(etr.control, "Map-Notify", "Record Count: 3")
	for asked, want := range map[string]string{
		"203.0.113.7":       "Mapping Version: 7",
		"[7]2001:db8:b::7":  "[7] 2001:db8:b::/48",
		"02:00:00:00:00:07": "02:00:00:00:00:07/48",
		"name:ietf":         "ietf/40",
		"10.0.0.1":          "Natively-Forward",
	} {
		itr.resolve(asked)
		reads(itr.control, "Map-Reply", want)
	}

	itr.tunnel(implicitRequest(0xabcdef), firstPacket)
	etr.delivered(relayedIPv4, firstPacket)
	reads(etr.data, "Locator/ID Separation Protocol (Data)", "Flags: 0x04", "Dst: 203.0.113.7")
	itr.unsolicited(0xabcdef)
	reads(itr.replies, "Map-Reply", "Nonce: 0x0000000000abcdef", "Locator: "+etr.ip)
	itr.tunnel("08 000000 00000700", hostPacket("2001:db8:b::7"))
	etr.delivered("0c 000002 00000700", hostPacket("2001:db8:b::7"))
	reads(etr.data, "Instance ID: 7", "Dst: 2001:db8:b::7")

	etr.register(registration(mapping("02:00:00:00:00:08/48", speakingGPE(etr.ip)), mapping("nsh:100.255/32", speakingGPE(etr.ip))))
	for header, inner := range map[string][]byte{"04 000003 00000000": ethernetFrame("02:00:00:00:00:08"), "04 000004 00000000": nshPacket(100, 255)} {
		itr.tunnel(header, inner)
		etr.delivered(header, inner)
		reads(etr.data, "Flags: 0x04")
	}

	etr.register(registration(mapping("203.0.113.128/25", etr.ip)).without(proxyBit))
	q := itr.request("203.0.113.200")
	for _, wire := range [][]byte{q.ecm(), q.bytes()} {
		itr.control.send(itr.resolver, wire)
		etr.control.receive()
		reads(etr.control, "Encapsulated Control Message", "Map-Request", "203.0.113.200/32")
	}
	next.announce("203.0.113.128/25")
	etr.control.receive()
	reads(etr.control, "Map-Notify", "Locator: "+next.ip)

	thisHost.spawn(t, t.TempDir(), "lig", "2001:db8:b::7", "--instance", "7", "--resolver", next.ip)
	next.control.receive()
	reads(next.control, "Encapsulated Control Message", "[7] 2001:db8:b::7/128")

	// The last frame is cut short, to show that a flaw would be seen.
	cut := frames[0]
	cut.Payload = cut.Payload[:40]
	readings := dissect(t, append(frames, cut))
	if !flawed(readings[len(frames)]) {
		t.Error("tshark finds no flaw in a message that is cut short")
	}
	for i, reading := range readings[:len(frames)] {
		if flawed(reading) || slices.ContainsFunc(phrases[i], func(phrase string) bool { return !strings.Contains(reading, phrase) }) {
			t.Errorf("want no flaw and %q in frame %s", phrases[i], reading)
		}
	}
}
