// Package pcap reads and writes UDP datagrams in classic pcap files. It serves
// tests only.
package pcap

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
)

// Frame is one captured UDP datagram.
type Frame struct {
	// Number counts from 1 over all frames of the file, as tshark does.
	Number   int
	Src, Dst netip.AddrPort
	Payload  []byte
}

const (
	magicMicroseconds = 0xa1b2c3d4
	magicNanoseconds  = 0xa1b23c4d
	fileHeaderSize    = 24
	frameHeaderSize   = 16
	linkEthernet      = 1
	linkRawIP         = 101
	protocolUDP       = 17
)

// ReadFile returns the whole, unfragmented UDP datagrams of a capture with
// Ethernet or raw IP framing. Other frames are numbered but left out.
func ReadFile(path string) ([]Frame, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	frames, err := parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return frames, nil
}

func parse(data []byte) ([]Frame, error) {
	order := byteOrder(data)
	if order == nil {
		return nil, errors.New("not a classic pcap file")
	}
	link := order.Uint32(data[20:])
	if link != linkEthernet && link != linkRawIP {
		return nil, fmt.Errorf("link type %d is not supported", link)
	}
	var frames []Frame
	rest := data[fileHeaderSize:]
	for number := 1; len(rest) > 0; number++ {
		if len(rest) < frameHeaderSize || int64(order.Uint32(rest[8:])) > int64(len(rest)-frameHeaderSize) {
			return nil, fmt.Errorf("frame %d is cut short", number)
		}
		end := frameHeaderSize + int(order.Uint32(rest[8:]))
		packet := rest[frameHeaderSize:end]
		rest = rest[end:]
		if link == linkEthernet {
			packet = ethernetPayload(packet)
		}
		frame, ok := parseUDP(packet)
		if ok {
			frame.Number = number
			frames = append(frames, frame)
		}
	}
	return frames, nil
}

func byteOrder(data []byte) binary.ByteOrder {
	if len(data) < fileHeaderSize {
		return nil
	}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		magic := order.Uint32(data)
		if magic == magicMicroseconds || magic == magicNanoseconds {
			return order
		}
	}
	return nil
}

// ethernetPayload returns the IP packet in an Ethernet frame, or nil.
func ethernetPayload(frame []byte) []byte {
	if len(frame) < 14 {
		return nil
	}
	etherType := binary.BigEndian.Uint16(frame[12:])
	if etherType != 0x0800 && etherType != 0x86dd {
		return nil
	}
	return frame[14:]
}

func parseUDP(packet []byte) (Frame, bool) {
	var src, dst netip.Addr
	var udp []byte
	switch {
	case len(packet) >= 20 && packet[0]>>4 == 4 && packet[9] == protocolUDP:
		fragment := binary.BigEndian.Uint16(packet[6:]) & 0x3fff
		if fragment != 0 {
			return Frame{}, false
		}
		src = netip.AddrFrom4([4]byte(packet[12:]))
		dst = netip.AddrFrom4([4]byte(packet[16:]))
		udp = packet[min(int(packet[0]&0x0f)*4, len(packet)):]
	case len(packet) >= 40 && packet[0]>>4 == 6 && packet[6] == protocolUDP:
		src = netip.AddrFrom16([16]byte(packet[8:]))
		dst = netip.AddrFrom16([16]byte(packet[24:]))
		udp = packet[40:]
	}
	if len(udp) < 8 {
		return Frame{}, false
	}
	length := int(binary.BigEndian.Uint16(udp[4:]))
	if length < 8 || length > len(udp) {
		return Frame{}, false
	}
	return Frame{
		Src:     netip.AddrPortFrom(src, binary.BigEndian.Uint16(udp)),
		Dst:     netip.AddrPortFrom(dst, binary.BigEndian.Uint16(udp[2:])),
		Payload: udp[8:length:length],
	}, true
}
