package xdp

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/testenv"
	"github.com/lispms/lispms/lisp"
)

const carrierIndex = 2

// testHost has VLAN 7 on its interface, and a listener on each plane.
var testHost = &hostView{
	links: map[int]netlink.Link{
		carrierIndex: &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: carrierIndex}},
		3: &netlink.Vlan{
			LinkAttrs: netlink.LinkAttrs{Index: 3, ParentIndex: carrierIndex, NetNsID: -1},
			VlanId:    7, VlanProtocol: netlink.VLAN_PROTOCOL_8021Q,
		},
	},
	addrs: []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.5"), netip.MustParseAddr("2001:db8::1")},
	listeners: []listener{
		{netip.MustParseAddrPort("192.0.2.1:4342"), lisp.ControlPlane}, {netip.MustParseAddrPort("[::]:4342"), lisp.ControlPlane},
		{netip.MustParseAddrPort("0.0.0.0:4341"), lisp.DataPlane}, {netip.MustParseAddrPort("[::]:4341"), lisp.DataPlane},
	},
}

// frameOf is made by other code than ours. tag is "" or four bytes in hex.
func frameOf(tag, from, to string, size int) []byte {
	f := pcap.Frame{Src: netip.MustParseAddrPort(from), Dst: netip.MustParseAddrPort(to), Payload: bytes.Repeat([]byte{0xab}, size)}
	etherType := "86dd"
	if f.Dst.Addr().Is4() {
		etherType = "0800"
	}
	return append(rawlisp.Unhex("020000000001 020000000002"+tag+etherType), f.Packet()...)
}

func with(frame []byte, offset int, values ...byte) []byte {
	frame = slices.Clone(frame)
	copy(frame[offset:], values)
	return frame
}

var (
	frame4 = frameOf("", "192.0.2.2:9", "192.0.2.1:4342", 21)
	frame6 = frameOf("", "[2001:db8::2]:9", "[2001:db8::1]:4342", 21)
)

func TestFrameIsCheckedAsTheKernelWould(t *testing.T) {
	const udpChecksum4, udpChecksum6 = 14 + 20 + 6, 14 + 40 + 6
	data6 := frameOf("", "[2001:db8::2]:9", "[2001:db8::1]:4341", 21)
	for name, c := range map[string]struct {
		frame []byte
		want  error
	}{
		"IPv4":                      {frame4, nil},
		"IPv6":                      {frame6, nil},
		"tagged":                    {frameOf("8100e007", "192.0.2.2:9", "192.0.2.1:4342", 21), nil},
		"padded":                    {append(slices.Clone(frame4), 1, 2, 3), nil},
		"no IPv4 checksum":          {with(frame4, udpChecksum4, 0, 0), nil},
		"left to the sender's card": {with(frame4, udpChecksum4, 0x84, 0x32), nil},
		"no IPv6 checksum on data":  {with(data6, udpChecksum6, 0, 0), nil},
		"none on control":           {with(frame6, udpChecksum6, 0, 0), ippacket.ErrChecksum},
		"damaged header":            {with(frame4, 14+8, 1), ippacket.ErrChecksum},
		"damaged IPv4 payload":      {with(frame4, len(frame4)-1, 1), ippacket.ErrChecksum},
		"damaged IPv6 payload":      {with(frame6, len(frame6)-1, 1), ippacket.ErrChecksum},
		"cut short":                 {frame6[:len(frame6)-1], ippacket.ErrMalformed},
		"of the wrong EtherType":    {with(frame6, 12, 8, 0), ippacket.ErrMalformed},
		"from loopback":             {frameOf("", "[::1]:9", "[2001:db8::1]:4342", 21), errBadSource},
		"from mapped loopback":      {frameOf("", "[::ffff:127.0.0.1]:9", "[2001:db8::1]:4342", 21), errBadSource},
		"from a mapped subscriber":  {frameOf("", "[::ffff:192.0.2.2]:9", "[2001:db8::1]:4342", 21), errBadSource},
		"from ourselves":            {frameOf("", "192.0.2.5:9", "192.0.2.1:4342", 21), errBadSource},
	} {
		var d lisp.Datagram
		err := readFrame(c.frame, testHost, &d)
		if !errors.Is(err, c.want) || err == nil && (len(d.Payload) != 21 || d.TTL != 64 || d.Remote.Port() != 9) {
			t.Errorf("%s: got %v and %+v, want %v", name, err, d, c.want)
		}
	}
}

func TestWrittenFrameIsThatOfAnotherEncoder(t *testing.T) {
	for _, ends := range [][2]string{{"192.0.2.1:9", "192.0.2.2:4341"}, {"[2001:db8::1]:9", "[2001:db8::2]:4341"}} {
		for vlan, tag := range map[uint16]string{0: "", 7: "81000007"} {
			for size := range 80 {
				udp := ippacket.Datagram{
					Source: netip.MustParseAddrPort(ends[0]), Destination: netip.MustParseAddrPort(ends[1]),
					Payload: bytes.Repeat([]byte{0xab}, size), TTL: 64,
				}
				link := newLinkHeader([6]byte{2, 5: 2}, [6]byte{2, 5: 1}, vlan, udp.Source.Addr())
				got := bytes.Repeat([]byte{0xff}, frameSize)
				got = got[:putFrame(got, &link, &udp)]
				want := frameOf(tag, ends[0], ends[1], size)
				if !bytes.Equal(got, want) {
					t.Fatalf("got\n%x, want\n%x", got, want)
				}
			}
		}
	}
}

func TestProgramSteersOnlyOurAddressesPortsAndVLANs(t *testing.T) {
	testenv.Root(t)
	s, err := newSteering()
	if err != nil {
		t.Fatal(err)
	}
	defer s.close()
	// Without a socket the program passes everything, so this copy drops what it would steer.
	const xdpDrop = 1
	native := check.Must(s.load(false, xdpDrop))
	defer native.Close()
	generic := check.Must(s.load(true, xdpDrop))
	defer generic.Close()
	want := func(name string, program *ebpf.Program, frame []byte, steered bool) {
		verdict, _, err := program.Test(frame)
		if err != nil || verdict == xdpDrop != steered {
			t.Errorf("%s: verdict %d, %v", name, verdict, err)
		}
	}
	if err := s.steer(testHost.targets(carrierIndex)); err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		frame   []byte
		steered bool
	}{
		"IPv4":                {frame4, true},
		"IPv6":                {frame6, true},
		"DF":                  {with(frame4, 14+6, 0x40), true},
		"a wildcard":          {frameOf("", "192.0.2.2:9", "192.0.2.5:4341", 21), true},
		"our VLAN":            {frameOf("8100e007", "192.0.2.2:9", "192.0.2.1:4342", 21), true},
		"our VLAN, IPv6":      {frameOf("81000007", "[2001:db8::2]:9", "[2001:db8::1]:4342", 21), true},
		"the largest":         {frameOf("", "192.0.2.2:9", "192.0.2.1:4342", maxFrameLen-42), true},
		"too large":           {frameOf("", "192.0.2.2:9", "192.0.2.1:4342", maxFrameLen-41), false},
		"another VLAN":        {frameOf("81000008", "192.0.2.2:9", "192.0.2.1:4342", 21), false},
		"two tags":            {frameOf("81000007 81000007", "192.0.2.2:9", "192.0.2.1:4342", 21), false},
		"another address":     {frameOf("", "192.0.2.2:9", "192.0.2.9:4341", 21), false},
		"not listening there": {frameOf("", "192.0.2.2:9", "192.0.2.5:4342", 21), false},
		"another port":        {frameOf("", "[2001:db8::2]:9", "[2001:db8::1]:53", 21), false},
		"a first fragment":    {with(frame4, 14+6, 0x20), false},
		"a later fragment":    {with(frame4, 14+7, 1), false},
		"IP options":          {with(frame4, 14, 0x46), false},
		"TCP":                 {with(frame4, 14+9, 6), false},
		"an extension header": {with(frame6, 14+6, 44), false},
		"cut short":           {frame6[:60], false},
	} {
		want(name, native, c.frame, c.steered)
		want(name+", generic", generic, c.frame, c.steered)
	}
	for name, frame := range map[string][]byte{
		"an unfinished IPv4 checksum": with(frame4, 14+20+6, 0x84, 0x32),
		"an unfinished IPv6 checksum": with(frame6, 14+40+6, 0x5b, 0xa3),
	} {
		want(name, native, frame, true)
		want(name+", generic", generic, frame, false)
	}
}

func FuzzFrame(f *testing.F) {
	f.Add(frame4)
	f.Add(frame6)
	f.Add(with(frameOf("81000007", "192.0.2.2:9", "192.0.2.1:4341", 21), 18+20+6, 0, 0))
	f.Fuzz(func(t *testing.T, frame []byte) {
		var first, second lisp.Datagram
		if len(frame) > maxFrameLen || readFrame(frame, testHost, &first) != nil {
			return
		}
		udp := ippacket.Datagram{Source: first.Remote, Destination: first.Local, Payload: first.Payload, TTL: first.TTL, TOS: first.TOS}
		link := newLinkHeader([6]byte{}, [6]byte{}, 0, first.Local.Addr())
		written := make([]byte, frameSize)
		err := readFrame(written[:putFrame(written, &link, &udp)], testHost, &second)
		same := bytes.Equal(first.Payload, second.Payload) && first.Remote == second.Remote && first.TOS == second.TOS
		if err != nil || !same || first.Remote.Addr().Unmap().IsLoopback() {
			t.Errorf("read %+v, and then %+v: %v", first, second, err)
		}
	})
}
