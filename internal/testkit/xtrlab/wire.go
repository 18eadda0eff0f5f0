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
		var got udptest.Arrival
		var source, destination, udp []byte
		switch etherType, ip := rawlisp.BigEndian.Uint16(frame.Bytes[12:]), frame.Bytes[14:]; {
		case frame.Outgoing != outgoing:
			continue
		case etherType == 0x0800 && ip[9] == 17 && rawlisp.BigEndian.Uint16(ip[6:])&0x3fff == 0:
			got.TOS, got.TTL, source, destination, udp = int(ip[1]), int(ip[8]), ip[12:16], ip[16:20], ip[20:]
		case etherType == 0x86dd && ip[6] == 17:
			got.TOS, got.TTL, source, destination, udp = int(rawlisp.BigEndian.Uint16(ip)>>4&0xff), int(ip[7]), ip[8:24], ip[24:40], ip[40:]
		default:
			continue
		}
		end := func(address, port []byte) netip.AddrPort {
			ip, _ := netip.AddrFromSlice(address)
			return netip.AddrPortFrom(ip, rawlisp.BigEndian.Uint16(port))
		}
		got.Frame = pcap.Frame{Src: end(source, udp), Dst: end(destination, udp[2:]), Payload: udp[8:rawlisp.BigEndian.Uint16(udp[4:])]}
		all = append(all, got)
	}
	return all
}

func addressedTo(all []udptest.Arrival, to netip.AddrPort) []udptest.Arrival {
	return slices.DeleteFunc(all, func(got udptest.Arrival) bool { return got.Dst != to })
}

func (x *Router) SentTo(address string, port uint16) []udptest.Arrival {
	x.T.Helper()
	return addressedTo(x.Datagrams(true), rawlisp.At(address, port))
}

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
