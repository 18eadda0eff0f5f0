package wire_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/oor"
	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/program"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/rig"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/internal/testkit/udptest"
	"github.com/lispms/lispms/internal/testkit/xtrlab"
)

// replay sends captured datagrams again, from their own addresses and ports,
// inside a lab. "Quirk" numbers are those of the notes beside the captures.
type replay struct {
	*rig.Rig
	sockets map[netip.AddrPort]*udptest.Socket
	frames  []pcap.Frame
}

func newReplay(t *testing.T, config string) *replay {
	t.Helper()
	return &replay{Rig: newLabRig(t, config), sockets: map[netip.AddrPort]*udptest.Socket{}}
}

// capturedSite is a site that takes more-specifics of its prefixes.
func capturedSite(secret string, keyID int, eids ...string) string {
	var prefixes []string
	for _, eid := range eids {
		instance := "0"
		if eid[0] == '[' {
			instance, eid, _ = strings.Cut(eid[1:], "]")
		}
		prefixes = append(prefixes, fmt.Sprintf("{eid: %q, instance: %s, more_specifics: true}", eid, instance))
	}
	return fmt.Sprintf("  - {name: %s, keys: [{id: %d, secret: %s}], prefixes: [%s]}\n",
		strings.TrimSuffix(secret, "-secret"), keyID, secret, strings.Join(prefixes, ", "))
}

func (r *replay) open(name string) *replay {
	r.T.Helper()
	r.T.Log("replaying", name)
	var err error
	r.frames, err = pcap.ReadFile(testenv.Capture(r.T, name+".pcap"))
	check.NoError(r.T, err)
	return r
}

func (r *replay) frame(number int) pcap.Frame {
	return r.frames[slices.IndexFunc(r.frames, func(f pcap.Frame) bool { return f.Number == number })]
}

func (r *replay) socket(local netip.AddrPort) *udptest.Socket {
	r.T.Helper()
	if r.sockets[local] == nil {
		r.sockets[local] = udptest.Listen(r.T, r.Routers, local)
	}
	return r.sockets[local]
}

// send sends a frame to the server, whoever it was captured going to.
func (r *replay) send(number int) pcap.Frame {
	r.T.Helper()
	f, server := r.frame(number), r.IP(1)
	if f.Src.Addr().Is6() {
		server = xtrlab.IPv6(1)
	}
	r.socket(f.Src).Send(rawlisp.At(server, f.Dst.Port()), f.Payload)
	return f
}

// registers demands that every record of the frames is taken.
func (r *replay) registers(secret string, numbers ...int) {
	r.T.Helper()
	for _, number := range numbers {
		before := r.Metrics()
		f := r.send(number)
		m := rawlisp.ParseMessage(r.T, f.Payload, rawlisp.TypeRegister)
		if m.Secret = secret; m.Flags&rawlisp.WantNotifyBit != 0 {
			rawlisp.WantRecords(r.T, rig.Acknowledged(r.T, r.socket(f.Src).ReceiveFrom(f.Dst), m), m.Records...)
		}
		r.WaitMetric("lispms_map_registers_total", before["lispms_map_registers_total"]+1)
	}
}

// answer sends a request and returns the records that arrive at the ITR-RLOC.
func (r *replay) answer(number int, itrRLOC netip.Addr) []rawlisp.Record {
	r.T.Helper()
	nonce, port := rawlisp.ECMNonceAndPort(r.frame(number).Payload)
	listener := r.socket(netip.AddrPortFrom(itrRLOC, port))
	r.send(number)
	reply := rawlisp.ParseMessage(r.T, listener.Receive().Payload, rawlisp.TypeReply)
	if reply.Nonce != nonce {
		r.T.Fatalf("frame %d: the reply has nonce %#x, want %#x", number, reply.Nonce, nonce)
	}
	return reply.Records
}

func (r *replay) answers(number int, want ...rawlisp.Record) {
	r.T.Helper()
	rawlisp.WantRecords(r.T, r.answer(number, r.frame(number).Src.Addr()), want...)
}

// answersAsCaptured demands the records of the reply in the next frame, with
// the registered TTL.
func (r *replay) answersAsCaptured(ttl uint32, numbers ...int) {
	r.T.Helper()
	for _, number := range numbers {
		theirs := r.frame(number + 1)
		want := rawlisp.ParseMessage(r.T, theirs.Payload, rawlisp.TypeReply).Records[0].WithTTL(ttl)
		rawlisp.WantRecords(r.T, r.answer(number, theirs.Dst.Addr()), want)
	}
}

// forwards demands that each request reaches the ETR that the next frame went to.
func (r *replay) forwards(numbers ...int) {
	r.T.Helper()
	for _, number := range numbers {
		etr := rig.Router{T: r.T, Control: r.socket(r.frame(number + 1).Dst)}
		forwarded(&etr, r.send(number).Payload)
	}
}

func (r *replay) refuses(reason string, numbers ...int) {
	r.T.Helper()
	for _, number := range numbers {
		r.Drops("control", reason, func() { r.send(number) })
		udptest.WantNothing(r.socket(r.frame(number).Src))
	}
}

func (r *replay) relays(number int, etr int, header string) {
	r.T.Helper()
	x := rig.Router{T: r.T, Data: r.socket(rawlisp.At(r.IP(etr), rawlisp.DataPort)), MSRLOC: rawlisp.At(r.IP(1), rawlisp.DataPort)}
	x.Delivered(header, r.send(number).Payload[8:])
}

// Quirks 1-14 and 22-26.
func TestCapturedLispersRegistrationsAndQueries(t *testing.T) {
	r := newReplay(t, "sites:\n"+
		capturedSite("sha1-secret", 0, "198.51.100.0/28")+
		capturedSite("sha256-secret", 7, "2001:db8:a:1::/64")+
		capturedSite("iid-secret", 0, "[1000]198.51.100.0/24", "[1000]2001:db8:a:2::/64", "[16777217]198.51.100.16/28")+
		capturedSite("mac-secret", 0, "[2000]00:00:00:00:00:00/24", "00:00:00:00:00:00/24")+
		capturedSite("name-secret", 0, "[3000]name:", "name:")+
		capturedSite("locator-secret", 0, "198.51.100.64/26")+
		capturedSite("merge-secret", 0, "198.51.100.128/28")+
		capturedSite("v6-secret", 0, "198.51.100.144/28")+
		capturedSite("idle-secret", 0, "198.51.100.192/28", "198.51.100.224/28"))
	r.open("lispers-register-sha1").registers("sha1-secret", 1)
	r.open("lispers-register-sha256-keyid").registers("sha256-secret", 1)
	r.open("lispers-register-iid-multi").registers("iid-secret", 1)
	r.open("lispers-register-mac").registers("mac-secret", 1)
	r.open("lispers-register-name").registers("name-secret", 1)
	r.open("lispers-register-elp-rle").registers("locator-secret", 1)
	r.open("lispers-register-locators").registers("locator-secret", 1)
	r.open("lispers-register-geo-json").registers("locator-secret", 1, 2)
	r.open("lispers-register-ipv6-transport").registers("v6-secret", 1)
	r.open("lispers-register-merge").registers("merge-secret", 1)
	second := r.send(6)
	merging := rawlisp.ParseMessage(t, second.Payload, rawlisp.TypeRegister)
	merging.Secret = "merge-secret"
	merged := rig.Acknowledged(t, r.socket(second.Src).ReceiveFrom(second.Dst), merging)
	if len(merged) != 1 || len(merged[0].Locators) != 2 {
		t.Errorf("the second ETR's acknowledgement has %+v, want both ETRs' locators", merged)
	}
	r.answersAsCaptured(3, 12)

	r.open("lispers-request-reply").answersAsCaptured(3, 1, 3, 5, 7, 9)
	r.open("lispers-request-mac-name").answersAsCaptured(3, 1, 3)
	r.open("lig-ipv6").answersAsCaptured(3, 1, 3, 5)
	r.open("lig-ipv4").answersAsCaptured(3, 1)
	r.answers(3, rawlisp.Negative("198.51.100.240/28", 15))
	r.open("lig-iid").answersAsCaptured(3, 1, 3)
	r.answers(5, rawlisp.Negative("[0]198.51.100.240/28", 15))
	r.open("lispers-request-negative").answers(1, rawlisp.Negative("198.51.100.240/28", 15))
	r.answersAsCaptured(1, 3)
	r.answers(5, rawlisp.Negative("[1000]198.51.100.128/25", 1))
	r.answers(7, rawlisp.Negative("2001:db8:8000::/33", 15))
	if drops := program.DropsIn(r.Metrics()); len(drops) > 0 {
		t.Errorf("drops: %v", drops)
	}

	r.open("lispers-register-no-auth").refuses("unauthenticated", 1)
	r.answers(2, rawlisp.Negative("198.51.100.224/28", 1))
}

// Quirks 18-20.
func TestCapturedLispersExtensions(t *testing.T) {
	r := newReplay(t, "subscribers: [{name: a, rlocs: [\"@13\"], instances: [1000], pubsub: {keys: [{id: 3, secret: secret-of-a}]}}]\nsites:\n"+
		capturedSite("sub-secret", 0, "198.51.100.0/28")+
		capturedSite("pub-secret", 0, "198.51.100.32/28", "[1000]198.51.100.48/28")+
		capturedSite("nat-secret", 0, "198.51.100.208/28"))
	r.open("lispers-notify-ack").registers("sub-secret", 1)
	r.send(3)
	r.WaitMetric("lispms_idle_notify_acks_total", 1)
	r.open("lispers-info-request").refuses("nat_disabled", 1, 3)
	r.registers("nat-secret", 5)

	// A stranger's subscription is refused, and a subscriber's is taken though it has no site-ID.
	r.open("lispers-pubsub").answers(1, rawlisp.Record{EID: "198.51.100.34/32", Action: 5})
	r.open("lispers-pubsub-ack").registers("pub-secret", 3)
	r.WaitMetric("lispms_mappings", 3)
	notify := rawlisp.ParseNotify(t, r.socket(r.send(1).Src).Receive().Payload, pubSubKeyA)
	if rawlisp.WantRecords(t, notify.Records, rawlisp.ParseMessage(t, r.frame(3).Payload, rawlisp.TypeRegister).Records...); notify.Nonce != 0xb3e1c1101d0edfdf {
		t.Errorf("the Map-Notify has nonce %#x", notify.Nonce)
	}
	// Its Ack has no MAC.
	r.refuses("wrong_ack_key", 5)
}

// Quirks 1, 13, 15-17 and 21.
func TestCapturedLispersXTRs(t *testing.T) {
	r := newReplay(t, "subscribers: [{name: both, rlocs: [\"@0/24\"], instances: [100]}]\nsites:\n"+
		capturedSite("site-a-secret", 0, "[100]198.51.100.0/28", "[100]2001:db8:a:a::/64")+
		capturedSite("site-b-secret", 0, "[100]198.51.100.16/28", "[100]2001:db8:a:b::/64"))
	r.open("lispers-xtr-traffic").registers("site-a-secret", 1, 38)
	r.registers("site-b-secret", 2, 39)
	r.WaitMetric("lispms_mappings", 4)
	r.forwards(3, 10)
	r.relays(9, 12, "0c 000001 00006400")
	r.relays(15, 11, "0c 000001 00006400")
	r.relays(26, 12, "0c 000002 00006400")
	if drops := program.DropsIn(r.Metrics()); len(drops) > 0 {
		t.Errorf("drops: %v", drops)
	}
	r.refuses("unsupported_eid", 6, 20)
	// The router is a subscriber, so its probe counts as a test of the relay.
	probe := r.send(7)
	if reply := r.socket(probe.Src).Receive().Payload; reply[0] != 0x28 || string(reply[4:12]) != string(probe.Payload[4:12]) {
		t.Errorf("the answer to the probe is %x", reply)
	}
}

func newOORReplay(t *testing.T, name string) *replay {
	t.Helper()
	return newReplay(t, oor.LispmsConfig()).open(name)
}

func TestCapturedOORRequestsAreForwarded(t *testing.T) {
	r := newOORReplay(t, "oor-forwarded")
	r.registers(oor.Key, 1, 2, 5, 6)
	r.forwards(9, 13, 22, 26)
	r.answers(35, rawlisp.Negative("203.0.113.128/25", 15))
}

func TestCapturedOORFirstPacketsAreRelayed(t *testing.T) {
	r := newOORReplay(t, "oor-petr")
	r.registers(oor.Key, 1, 3, 6, 9)
	r.refuses("solicit_request", 2, 8)
	r.answersAsCaptured(10, 11, 24, 27)
	unsolicited := []*udptest.Socket{r.socket(rawlisp.At(r.IP(2), rawlisp.ReplyPort)), r.socket(rawlisp.At(r.IP(3), rawlisp.ReplyPort))}
	r.relays(13, 3, rawlisp.RelayedIPv4)
	r.relays(16, 2, rawlisp.RelayedIPv4)
	r.Drops("relay", "no_mapping", func() { r.send(37) })
	udptest.WantNothing(unsolicited...)
}
