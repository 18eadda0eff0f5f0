package integration_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/lispms/lispms/internal/testkit/pcap"
)

// datagrams returns the UDP datagrams that the router has sent or received.
func (x *tunnelRouter) datagrams(outgoing bool) (all []arrival) {
	x.t.Helper()
	for _, frame := range x.wire.Frames() {
		var got arrival
		var source, destination, udp []byte
		switch etherType, ip := be.Uint16(frame.Bytes[12:]), frame.Bytes[14:]; {
		case frame.Outgoing != outgoing:
			continue
		case etherType == 0x0800 && ip[9] == 17 && be.Uint16(ip[6:])&0x3fff == 0:
			got.tos, got.ttl, source, destination, udp = int(ip[1]), int(ip[8]), ip[12:16], ip[16:20], ip[20:]
		case etherType == 0x86dd && ip[6] == 17:
			got.tos, got.ttl, source, destination, udp = int(be.Uint16(ip)>>4&0xff), int(ip[7]), ip[8:24], ip[24:40], ip[40:]
		default:
			continue
		}
		end := func(address, port []byte) netip.AddrPort {
			ip, _ := netip.AddrFromSlice(address)
			return netip.AddrPortFrom(ip, be.Uint16(port))
		}
		got.Frame = pcap.Frame{Src: end(source, udp), Dst: end(destination, udp[2:]), Payload: udp[8:be.Uint16(udp[4:])]}
		all = append(all, got)
	}
	return all
}

func addressedTo(all []arrival, to netip.AddrPort) []arrival {
	return slices.DeleteFunc(all, func(got arrival) bool { return got.Dst != to })
}

func (x *tunnelRouter) sentTo(address string, port uint16) []arrival {
	x.t.Helper()
	return addressedTo(x.datagrams(true), at(address, port))
}

func (x *tunnelRouter) receivedAt(address string, port uint16) []arrival {
	x.t.Helper()
	return addressedTo(x.datagrams(false), at(address, port))
}

// startsWith compares with hex digits, of which a dot stands for any.
func startsWith(got arrival, pattern string) bool {
	return regexp.MustCompile("^" + strings.ReplaceAll(pattern, " ", "")).MatchString(fmt.Sprintf("%x", got.Payload))
}

// wantHeaders demands at least one datagram, and that all start with the pattern.
func wantHeaders(t testing.TB, all []arrival, pattern string) {
	t.Helper()
	if len(all) == 0 {
		t.Fatalf("no datagram, want some that start with %s", pattern)
	}
	for _, got := range all {
		if !startsWith(got, pattern) {
			t.Fatalf("%s sent %x to %s, want it to start with %s", got.Src, got.Payload, got.Dst, pattern)
		}
	}
}

// wantCarried demands a data packet with this header and exactly this payload.
func wantCarried(t testing.TB, all []arrival, header string, inner []byte) arrival {
	t.Helper()
	i := slices.IndexFunc(all, func(got arrival) bool { return bytes.Equal(got.Payload[8:], inner) })
	if i < 0 {
		t.Fatalf("none of %d data packets carries %x", len(all), inner)
	}
	wantHeaders(t, all[i:i+1], header)
	return all[i]
}
