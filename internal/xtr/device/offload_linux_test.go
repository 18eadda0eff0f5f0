package device

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/ippacket"
	"github.com/lispms/lispms/internal/xtr/offload"
)

// tcpSegments returns a flow's data in segments of a size. The last is short and has PSH.
func tcpSegments(from, to string, count, size int) (segments [][]byte) {
	be := binary.BigEndian
	hosts := append(netip.MustParseAddr(from).AsSlice(), netip.MustParseAddr(to).AsSlice()...)
	for i := range count {
		tcp := be.AppendUint32([]byte{0, 80, 0, 81}, uint32(i*size))
		tcp = append(tcp, 0, 0, 0, 1, 5<<4, 0x10, 1, 0, 0, 0, 0, 0)
		tcp = append(tcp, bytes.Repeat([]byte{byte(i)}, size)...)
		if i == count-1 {
			tcp = tcp[:len(tcp)-1]
			tcp[13] |= 0x08
		}
		be.PutUint16(tcp[16:], ^ippacket.Sum(uint32(ippacket.TCP+len(tcp)), slices.Concat(hosts, tcp)))
		ip := []byte{0x45, 2, 0, 0, byte(i >> 8), byte(i), 0x40, 0, 9, ippacket.TCP, 0, 0}
		if len(hosts) > 8 {
			ip = []byte{0x60, 0x20, 0, 7, 0, 0, ippacket.TCP, 9}
		}
		packet := slices.Concat(ip, hosts, tcp)
		ippacket.SetLength(packet)
		segments = append(segments, packet)
	}
	return segments
}

// readPackets returns the next packets of an IP protocol from a device.
func readPackets(t *testing.T, tunnel *Tunnel, device int, protocol uint8, count int) (packets [][]byte) {
	t.Helper()
	must(t, tunnel.devices[device].file.SetReadDeadline(time.Time{}))
	defer time.AfterFunc(patience, tunnel.Interrupt).Stop()
	must(t, tunnel.Read(device, 8, func(buffers [][]byte) {
		for _, buffer := range buffers {
			var ip ippacket.Header
			if ip.Decode(buffer[8:]) && ip.Protocol == protocol {
				packets = append(packets, bytes.Clone(buffer[8:]))
			}
		}
		if len(packets) >= count {
			_ = tunnel.devices[device].file.SetReadDeadline(time.Unix(1, 0))
		}
	}))
	if len(packets) != count {
		t.Fatalf("read %d packets, want %d", len(packets), count)
	}
	return packets
}

// leaveToTheKernel has it finish checksums and cut segments before a device gets them.
func leaveToTheKernel(t *testing.T, d *device) {
	t.Helper()
	must(t, unix.IoctlSetInt(d.fd, unix.TUNSETOFFLOAD, 0))
}

// The host forwards what we have joined to a second device. With offloads we cut it up, and without them the kernel does.
func TestWeSegmentAsTheKernelDoes(t *testing.T) {
	h, _ := aHost(t)
	h.Forward()
	tunnel, err := open(t, h, "192.0.2.2", Spec{Name: "in"}, aSpec())
	must(t, err)
	flows := [][][]byte{
		tcpSegments("203.0.113.1", "10.2.0.1", 46, 1401),
		tcpSegments("2001:db8:7::1", "fd02::1", 46, 1401),
		// More segments than a batch holds.
		tcpSegments("203.0.113.1", "10.2.0.1", 1000, 48),
	}
	forward := func() (packets [][]byte) {
		for _, segments := range flows {
			c := offload.NewCoalescer(tunnel)
			for _, segment := range segments {
				c.Add(0, segment)
			}
			c.Flush()
			packets = append(packets, readPackets(t, tunnel, 1, ippacket.TCP, len(segments))...)
		}
		return packets
	}
	ours := forward()
	must(t, h.Enter(func() error {
		link, err := netlink.LinkByName("lisp0")
		if err == nil && link.Attrs().Statistics.TxPackets > 20 {
			t.Errorf("the device gave %d packets, so not large ones", link.Attrs().Statistics.TxPackets)
		}
		return err
	}))
	leaveToTheKernel(t, tunnel.devices[1])
	kernels := forward()
	for i, sent := range slices.Concat(flows...) {
		ippacket.Inherit(sent, 8, 0) // the host has taken one off the TTL
		if !bytes.Equal(ours[i], kernels[i]) || !bytes.Equal(ours[i], sent) {
			t.Fatalf("segment %d:\nsent     %.80x\nours     %.80x\nkernel's %.80x", i, sent, ours[i], kernels[i])
		}
	}
}

func TestWeCompleteChecksumsAsTheKernelDoes(t *testing.T) {
	h, _ := aHost(t)
	tunnel, err := open(t, h, "192.0.2.2", aSpec())
	must(t, err)
	v4, v6 := h.ListenUDP("192.0.2.2:9"), h.ListenUDP("[2001:db8::2]:9")
	send := func() (datagrams [][]byte) {
		for size := range 40 {
			payload := bytes.Repeat([]byte{0xf3}, size)
			_, err := v4.WriteToUDPAddrPort(payload, netip.MustParseAddrPort("10.2.0.1:9"))
			must(t, err)
			_, err = v6.WriteToUDPAddrPort(payload, netip.MustParseAddrPort("[fd02::1]:9"))
			must(t, err)
			for _, packet := range readPackets(t, tunnel, 0, ippacket.UDP, 2) {
				datagrams = append(datagrams, packet[len(packet)-size-ippacket.UDPHeaderLen:])
			}
		}
		return datagrams
	}
	ours := send()
	leaveToTheKernel(t, tunnel.devices[0])
	kernels := send()
	if !slices.EqualFunc(ours, kernels, bytes.Equal) {
		t.Errorf("ours     %.8x\nkernel's %.8x", ours, kernels)
	}
}

func TestOnlyATUNDeviceHasOffloads(t *testing.T) {
	h, _ := aHost(t)
	tunnel, err := open(t, h, "192.0.2.2", aSpec(), Spec{Name: "lisptap", Ethernet: true})
	must(t, err)
	wantOffloads := func(device int, want bool) {
		t.Helper()
		got, err := hasHeader(tunnel.devices[device].fd)
		if err != nil || got != want || tunnel.HasOffloads(device) != want {
			t.Errorf("device %d has a header: %t, %v", device, got, err)
		}
	}
	wantOffloads(0, true)
	wantOffloads(1, false)
}

func TestAKernelThatRefusesOffloadsStillGivesADevice(t *testing.T) {
	const unknownOffload = 1 << 30
	h, _ := aHost(t)
	d := &device{spec: aSpec()}
	must(t, h.Enter(func() error { return d.attachWithOffloads(unix.TUN_F_CSUM | unknownOffload) }))
	defer d.file.Close()
	got, err := hasHeader(d.fd)
	if err != nil || got || d.hasOffloads {
		t.Errorf("the device has a header: %t, %v", got, err)
	}
}

func TestAReadThatDoesNotFitItsHeaderIsCounted(t *testing.T) {
	tunnel := &Tunnel{devices: []*device{{hasOffloads: true}}}
	r := reader{device: tunnel.devices[0]}
	packets := r.add([]byte{1: 1, offload.HeaderLen: 0x45})
	if packets != 0 || tunnel.Malformed() != 1 {
		t.Errorf("%d packets came of it, and %d are malformed", packets, tunnel.Malformed())
	}
}
