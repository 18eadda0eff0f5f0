package integration_test

import (
	endian "encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/testkit/pcap"
)

const (
	dataPort    = 4341
	controlPort = 4342
	replyPort   = 4343
)

func at(address string, port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr(address), port)
}

// arrival is a received datagram with its outer header.
type arrival struct {
	pcap.Frame
	ttl, tos int
}

type socket struct {
	t     testing.TB
	conn  *net.UDPConn
	local netip.AddrPort
	// seen holds everything that arrived.
	seen []pcap.Frame
}

func (m machine) listen(t testing.TB, local netip.AddrPort) *socket {
	t.Helper()
	s := &socket{t: t}
	must(t, m.enter(func() (err error) {
		s.conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(local))
		return err
	}))
	t.Cleanup(func() { s.conn.Close() })
	s.local = netip.AddrPortFrom(local.Addr(), uint16(s.conn.LocalAddr().(*net.UDPAddr).Port))
	s.setOption(unix.IP_RECVTTL, unix.IPV6_RECVHOPLIMIT, 1)
	s.setOption(unix.IP_RECVTOS, unix.IPV6_RECVTCLASS, 1)
	return s
}

func (s *socket) setOption(forIPv4, forIPv6, value int) {
	s.t.Helper()
	level, option := unix.IPPROTO_IP, forIPv4
	if s.local.Addr().Is6() {
		level, option = unix.IPPROTO_IPV6, forIPv6
	}
	raw, err := s.conn.SyscallConn()
	must(s.t, err)
	must(s.t, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, value) }))
	must(s.t, err)
}

// setOuter sets the TTL and the DSCP and ECN bits of what is sent next.
func (s *socket) setOuter(ttl, tos int) {
	s.t.Helper()
	s.setOption(unix.IP_TTL, unix.IPV6_UNICAST_HOPS, ttl)
	s.setOption(unix.IP_TOS, unix.IPV6_TCLASS, tos)
}

func (s *socket) send(to netip.AddrPort, payload []byte) {
	s.t.Helper()
	_, err := s.conn.WriteToUDPAddrPort(payload, to)
	must(s.t, err)
}

func (s *socket) poll(wait time.Duration) (arrival, bool) {
	s.t.Helper()
	payload, control := make([]byte, 1<<14), make([]byte, 128)
	must(s.t, s.conn.SetReadDeadline(time.Now().Add(wait)))
	n, controlSize, _, from, err := s.conn.ReadMsgUDPAddrPort(payload, control)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return arrival{}, false
	}
	must(s.t, err)
	got := arrival{Frame: pcap.Frame{Src: from, Dst: s.local, Payload: payload[:n]}}
	items, err := unix.ParseSocketControlMessage(control[:controlSize])
	must(s.t, err)
	for _, item := range items {
		value := int(item.Data[0])
		if len(item.Data) == 4 {
			value = int(endian.NativeEndian.Uint32(item.Data))
		}
		switch item.Header.Type {
		case unix.IP_TTL, unix.IP_RECVTTL, unix.IPV6_HOPLIMIT:
			got.ttl = value
		default:
			got.tos = value
		}
	}
	s.seen = append(s.seen, got.Frame)
	return got, true
}

func (s *socket) receive() arrival {
	s.t.Helper()
	got, ok := s.poll(patience)
	if !ok {
		s.t.Fatalf("nothing arrived at %s", s.local)
	}
	return got
}

// receiveFrom also checks the source address and port.
func (s *socket) receiveFrom(source netip.AddrPort) []byte {
	s.t.Helper()
	got := s.receive()
	if got.Src != source {
		s.t.Fatalf("%x came from %s, want %s", got.Payload, got.Src, source)
	}
	return got.Payload
}

// drain returns what is queued. Callers first wait for a counter or a later
// packet that shows the server has dealt with their input.
func (s *socket) drain() []arrival {
	s.t.Helper()
	var all []arrival
	for {
		got, ok := s.poll(20 * time.Millisecond)
		if !ok {
			return all
		}
		all = append(all, got)
	}
}

func wantNothing(sockets ...*socket) {
	for _, s := range sockets {
		s.t.Helper()
		if got := s.drain(); len(got) > 0 {
			s.t.Fatalf("%s got %x from %s, want nothing", s.local, got[0].Payload, got[0].Src)
		}
	}
}
