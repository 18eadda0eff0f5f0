// Package udptest has UDP sockets for tests. They fail the test on any error, and show the TTL and TOS of what
// arrives.
package udptest

import (
	endian "encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/lispms/lispms/internal/testkit/check"
	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/program"
)

// Arrival is a received datagram with its outer header.
type Arrival struct {
	pcap.Frame
	TTL, TOS int
}

// Socket is a UDP socket that closes when its test ends.
type Socket struct {
	t     testing.TB
	conn  *net.UDPConn
	Local netip.AddrPort
	// Seen holds everything that arrived.
	Seen []pcap.Frame
	// TakesProbes lets RLOC probes arrive. A server sends them at times of its own, so they are otherwise skipped.
	TakesProbes bool
}

// Listen opens a socket on a machine. Port 0 picks a free one.
func Listen(t testing.TB, m program.Machine, local netip.AddrPort) *Socket {
	t.Helper()
	s := &Socket{t: t}
	check.NoError(t, m.Enter(func() (err error) {
		s.conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(local))
		return err
	}))
	t.Cleanup(func() { s.conn.Close() })
	s.Local = netip.AddrPortFrom(local.Addr(), uint16(s.conn.LocalAddr().(*net.UDPAddr).Port))
	s.setOption(unix.IP_RECVTTL, unix.IPV6_RECVHOPLIMIT, 1)
	s.setOption(unix.IP_RECVTOS, unix.IPV6_RECVTCLASS, 1)
	return s
}

func (s *Socket) setOption(forIPv4, forIPv6, value int) {
	s.t.Helper()
	level := unix.IPPROTO_IP
	option := forIPv4
	if s.Local.Addr().Is6() {
		level = unix.IPPROTO_IPV6
		option = forIPv6
	}
	raw, err := s.conn.SyscallConn()
	check.NoError(s.t, err)
	check.NoError(s.t, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, value) }))
	check.NoError(s.t, err)
}

// SetOuter sets the TTL and the DSCP and ECN bits of what is sent next.
func (s *Socket) SetOuter(ttl, tos int) {
	s.t.Helper()
	s.setOption(unix.IP_TTL, unix.IPV6_UNICAST_HOPS, ttl)
	s.setOption(unix.IP_TOS, unix.IPV6_TCLASS, tos)
}

// Send sends one datagram.
func (s *Socket) Send(to netip.AddrPort, payload []byte) {
	s.t.Helper()
	_, err := s.conn.WriteToUDPAddrPort(payload, to)
	check.NoError(s.t, err)
}

// Poll returns the next datagram, if one arrives in time.
func (s *Socket) Poll(wait time.Duration) (Arrival, bool) {
	s.t.Helper()
	deadline := time.Now().Add(wait)
	for {
		got, ok := s.read(deadline)
		if !ok {
			return got, false
		}
		if s.TakesProbes || !isProbe(got) {
			s.Seen = append(s.Seen, got.Frame)
			return got, true
		}
	}
}

// isProbe reports whether a datagram is a Map-Request with only the P bit, at the control port.
func isProbe(got Arrival) bool {
	const controlPort, probeRequest = 4342, 0x12
	return got.Dst.Port() == controlPort && len(got.Payload) > 0 && got.Payload[0] == probeRequest
}

func (s *Socket) read(deadline time.Time) (Arrival, bool) {
	s.t.Helper()
	payload := make([]byte, 1<<14)
	control := make([]byte, 128)
	check.NoError(s.t, s.conn.SetReadDeadline(deadline))
	n, controlSize, _, from, err := s.conn.ReadMsgUDPAddrPort(payload, control)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return Arrival{}, false
	}
	check.NoError(s.t, err)
	got := Arrival{Frame: pcap.Frame{Src: from, Dst: s.Local, Payload: payload[:n]}}
	items, err := unix.ParseSocketControlMessage(control[:controlSize])
	check.NoError(s.t, err)
	for _, item := range items {
		value := int(item.Data[0])
		if len(item.Data) == 4 {
			value = int(endian.NativeEndian.Uint32(item.Data))
		}
		switch item.Header.Type {
		case unix.IP_TTL, unix.IP_RECVTTL, unix.IPV6_HOPLIMIT:
			got.TTL = value
		default:
			got.TOS = value
		}
	}
	return got, true
}

// Receive returns the next datagram, which must come.
func (s *Socket) Receive() Arrival {
	s.t.Helper()
	got, ok := s.Poll(check.Patience)
	if !ok {
		s.t.Fatalf("nothing arrived at %s", s.Local)
	}
	return got
}

// ReceiveFrom also checks the source address and port.
func (s *Socket) ReceiveFrom(source netip.AddrPort) []byte {
	s.t.Helper()
	got := s.Receive()
	if got.Src != source {
		s.t.Fatalf("%x came from %s, want %s", got.Payload, got.Src, source)
	}
	return got.Payload
}

// Drain returns what is queued. Callers first wait for a counter or a later
// packet that shows the server has dealt with their input.
func (s *Socket) Drain() []Arrival {
	s.t.Helper()
	var all []Arrival
	for {
		got, ok := s.Poll(20 * time.Millisecond)
		if !ok {
			return all
		}
		all = append(all, got)
	}
}

// WantNothing demands that no datagram is queued at any of the sockets.
func WantNothing(sockets ...*Socket) {
	for _, s := range sockets {
		s.t.Helper()
		got := s.Drain()
		if len(got) > 0 {
			s.t.Fatalf("%s got %x from %s, want nothing", s.Local, got[0].Payload, got[0].Src)
		}
	}
}
