package offload

import (
	"bytes"
	"slices"
	"testing"
)

// The tests of package device compare segments with the kernel's own.

func aLargePacket(t *testing.T, v6 bool) write { return coalesce(t, packetsOf(stream(v6, 3, 100)))[0] }

func TestFlagsGoToTheFirstOrLastSegment(t *testing.T) {
	eachFamily(t, func(t *testing.T, v6 bool) {
		large := aLargePacket(t, v6)
		large.packet[large.header.field(checksumStartAt)+tcpFlagsAt] |= cwr | ece | psh | fin
		want := stream(v6, 3, 100)
		want[0].flags |= ece | cwr
		want[1].flags |= ece
		want[2].flags |= ece | psh | fin
		got, _ := split(large)
		wantPackets(t, got, packetsOf(want))
	})
}

func TestAPacketThatACardHasJoinedIsCut(t *testing.T) {
	eachFamily(t, func(t *testing.T, v6 bool) {
		header := Header{kindAt: aLargePacket(t, v6).header[kindAt]}
		header.setField(segmentSizeAt, 100)
		got, _ := split(write{header, stream(v6, 1, 300)[0].bytes()})
		wantPackets(t, got, packetsOf(stream(v6, 3, 100)))
	})
}

func TestExtensionHeadersAreRepeated(t *testing.T) {
	withOptions := func(packet []byte) []byte {
		packet = slices.Insert(packet, 40, 6, 0, 1, 4, 0, 0, 0, 0)
		packet[ipv6NextAt] = 60
		be.PutUint16(packet[ipv6LengthAt:], uint16(len(packet)-40))
		return packet
	}
	large := aLargePacket(t, true)
	large.header.setField(checksumStartAt, 48)
	var want [][]byte
	for _, s := range stream(true, 3, 100) {
		want = append(want, withOptions(s.bytes()))
	}
	got, _ := split(write{large.header, withOptions(large.packet)})
	wantPackets(t, got, want)
}

func TestAChecksumIsNeverCompletedToZero(t *testing.T) {
	header := Header{flagsAt: needsChecksum}
	header.setField(checksumStartAt, 1)
	header.setField(checksumOffsetAt, 2)
	got, _ := split(write{header, []byte{9, 0xff, 0, 0, 0xff}})
	wantPackets(t, got, [][]byte{{9, 0xff, 0, 0xff, 0xff}})
}

func TestAHeaderThatDoesNotFitIsRefused(t *testing.T) {
	for name, change := range map[string]func(*write){
		"other family":       func(w *write) { w.header[kindAt] = kindTCPv6 },
		"UDP":                func(w *write) { w.header[kindAt] = 5 },
		"no segment size":    func(w *write) { w.header.setField(segmentSizeAt, 0) },
		"TCP inside IP":      func(w *write) { w.header.setField(checksumStartAt, 4) },
		"TCP past the end":   func(w *write) { w.header.setField(checksumStartAt, 340) },
		"other checksum":     func(w *write) { w.header.setField(checksumOffsetAt, 6) },
		"short TCP header":   func(w *write) { w.packet[20+tcpOffsetAt] = 4 << 4 },
		"no data":            func(w *write) { w.packet = w.packet[:52] },
		"no packet":          func(w *write) { w.packet = nil },
		"checksum past end":  func(w *write) { w.header[kindAt], w.packet = kindSingle, w.packet[:37] },
		"longer than IP can": func(w *write) { w.packet = append(w.packet, make([]byte, maxPacket)...) },
	} {
		large := aLargePacket(t, false)
		change(&large)
		got, ok := split(large)
		if ok || len(got) > 0 {
			t.Errorf("%s: got %d packets, and %t", name, len(got), ok)
		}
	}
}

// FuzzSplitter demands that the data of an accepted packet comes out whole, behind right lengths.
func FuzzSplitter(f *testing.F) {
	for _, v6 := range []bool{false, true} {
		var writes recorder
		c := NewCoalescer(&writes)
		for _, packet := range packetsOf(stream(v6, 3, 7)) {
			c.Add(0, packet)
		}
		c.Flush()
		f.Add(append(writes[0].header[:], writes[0].packet...))
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		var w write
		w.packet = frame[copy(w.header[:], frame):]
		segments, ok := split(w)
		if !ok || w.header[kindAt] == kindSingle {
			return
		}
		size := w.header.field(segmentSizeAt)
		// Each segment but the first adds one copy of the headers.
		headersLen := 0
		if len(segments) > 1 {
			headersLen = (len(slices.Concat(segments...)) - len(w.packet)) / (len(segments) - 1)
		}
		var data []byte
		for _, s := range segments {
			data = append(data, s[headersLen:]...)
			isRight := int(be.Uint16(s[4:])) == len(s)-40
			if isIPv4(s) {
				isRight = int(be.Uint16(s[2:])) == len(s) && slowSum(s[:4*(s[0]&15)]) == 0xffff
			}
			if !isRight || len(segments) > 1 && len(s) > headersLen+size {
				t.Fatalf("a segment is %x", s)
			}
		}
		if len(segments) > 1 && !bytes.Equal(data, w.packet[headersLen:]) {
			t.Errorf("the data became %x", data)
		}
	})
}
