package xtrlab

import (
	"bytes"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/pcap"
	"github.com/lispms/lispms/internal/testkit/rawlisp"
	"github.com/lispms/lispms/internal/testkit/udptest"
)

// Datagrams returns the UDP datagrams that the router has sent or received.
func (x *Router) Datagrams(outgoing bool) (all []udptest.Arrival) {
	x.T.Helper()
	for _, frame := range x.wire.Frames() {
		if frame.Outgoing != outgoing {
			continue
		}
		got, isUDP := parseUDP(frame.Bytes)
		if isUDP {
			all = append(all, got)
		}
	}
	return all
}

// parseUDP reads an Ethernet frame that holds a whole UDP datagram.
func parseUDP(frame []byte) (got udptest.Arrival, ok bool) {
	be := rawlisp.BigEndian
	etherType := be.Uint16(frame[12:])
	ip := frame[14:]
	var source, destination, udp []byte
	switch {
	case etherType == 0x0800 && ip[9] == 17 && be.Uint16(ip[6:])&0x3fff == 0:
		got.TOS = int(ip[1])
		got.TTL = int(ip[8])
		source = ip[12:16]
		destination = ip[16:20]
		udp = ip[20:]
	case etherType == 0x86dd && ip[6] == 17:
		got.TOS = int(be.Uint16(ip) >> 4 & 0xff)
		got.TTL = int(ip[7])
		source = ip[8:24]
		destination = ip[24:40]
		udp = ip[40:]
	default:
		return got, false
	}
	end := func(address, port []byte) netip.AddrPort {
		ip, _ := netip.AddrFromSlice(address)
		return netip.AddrPortFrom(ip, be.Uint16(port))
	}
	got.Frame = pcap.Frame{Src: end(source, udp), Dst: end(destination, udp[2:]), Payload: udp[8:be.Uint16(udp[4:])]}
	return got, true
}

func addressedTo(all []udptest.Arrival, to netip.AddrPort) []udptest.Arrival {
	return slices.DeleteFunc(all, func(got udptest.Arrival) bool { return got.Dst != to })
}

// SentTo returns the datagrams that the router has sent to an address and port.
func (x *Router) SentTo(address string, port uint16) []udptest.Arrival {
	x.T.Helper()
	return addressedTo(x.Datagrams(true), rawlisp.At(address, port))
}

// ReceivedAt returns the datagrams that have reached the router at an address and port.
func (x *Router) ReceivedAt(address string, port uint16) []udptest.Arrival {
	x.T.Helper()
	return addressedTo(x.Datagrams(false), rawlisp.At(address, port))
}

// StartsWith compares with hex digits, of which a dot stands for any.
func StartsWith(got udptest.Arrival, pattern string) bool {
	return regexp.MustCompile("^" + strings.ReplaceAll(pattern, " ", "")).MatchString(fmt.Sprintf("%x", got.Payload))
}

// WantHeaders demands at least one datagram, and that all start with the pattern.
func WantHeaders(t testing.TB, all []udptest.Arrival, pattern string) {
	t.Helper()
	if len(all) == 0 {
		t.Fatalf("no datagram, want some that start with %s", pattern)
	}
	for _, got := range all {
		if !StartsWith(got, pattern) {
			t.Fatalf("%s sent %x to %s, want it to start with %s", got.Src, got.Payload, got.Dst, pattern)
		}
	}
}

// WantCarried demands a data packet with this header and exactly this payload.
func WantCarried(t testing.TB, all []udptest.Arrival, header string, inner []byte) udptest.Arrival {
	t.Helper()
	i := slices.IndexFunc(all, func(got udptest.Arrival) bool { return bytes.Equal(got.Payload[8:], inner) })
	if i < 0 {
		t.Fatalf("none of %d data packets carries %x", len(all), inner)
	}
	WantHeaders(t, all[i:i+1], header)
	return all[i]
}

// ControlOfType keeps the messages of one type (RFC 9301 §5.1).
func ControlOfType(all []udptest.Arrival, digit string) []udptest.Arrival {
	return slices.DeleteFunc(all, func(got udptest.Arrival) bool { return !StartsWith(got, digit) })
}
