package xtr

import (
	"encoding/binary"

	"github.com/lispms/lispms/lisp"
)

const (
	macsLen        = 12
	frameHeaderLen = macsLen + 2
	tagLen         = 4

	etherTypeVLAN = 0x8100
	etherTypeNSH  = 0x894f

	vlanMask = 0x0fff
	// pcpShift takes a tag's priority to a class selector in the TOS byte (RFC 2474 §4.2.2).
	pcpShift = 8
	pcpMask  = 0xe000
)

// nshSourceMAC is a locally administered address for frames that had none.
var nshSourceMAC = [6]byte{0x02, 0, 0, 0, 0x89, 0x4f}

var be = binary.BigEndian

func isGroup(frame []byte) bool { return frame[0]&1 != 0 }

// readFrame finds a frame's instance, and takes off what the tunnel does not
// carry: a tag that chose the instance, and the Ethernet header of NSH.
func (o *outbound) readFrame(device *Device) drop {
	frame := o.packet()
	if len(frame) < frameHeaderLen {
		return malformed
	}
	header := lisp.DataHeader{GPE: true, Protocol: lisp.PayloadEthernet, Instance: device.Instance}
	if be.Uint16(frame[macsLen:]) == etherTypeVLAN {
		if len(frame) < frameHeaderLen+tagLen {
			return malformed
		}
		tag := be.Uint16(frame[frameHeaderLen:])
		if device.PCPToDSCP {
			o.tos = uint8(tag & pcpMask >> pcpShift)
		}
		// VLAN 0 only carries a priority.
		vlan := tag & vlanMask
		if vlan != 0 && len(device.VLANs) > 0 {
			instance, known := device.VLANs[vlan]
			if !known {
				return unknownVLAN
			}
			copy(frame[tagLen:], frame[:macsLen])
			header.Instance = instance
			o.buffer = o.buffer[tagLen:]
		}
	}
	if be.Uint16(o.packet()[macsLen:]) == etherTypeNSH {
		header.Protocol = lisp.PayloadNSH
		o.buffer = o.buffer[frameHeaderLen:]
	}
	if err := o.Decode(&header, o.packet()); err != nil {
		return dropOf(err)
	}
	return passed
}

// frame undoes readFrame for a payload that has arrived.
func (w *Worker) frame(payload []byte, protocol lisp.NextProtocol, to port, outerTOS uint8) []byte {
	if protocol == lisp.PayloadEthernet && to.vlan == 0 {
		return payload
	}
	device := &w.site.Devices[to.device]
	b := w.scratch[:0]
	if protocol == lisp.PayloadNSH {
		b = append(b, device.NSHMAC[:]...)
		b = append(b, nshSourceMAC[:]...)
	} else {
		b = append(b, payload[:macsLen]...)
		payload = payload[macsLen:]
	}
	tag := to.vlan
	if tag != 0 {
		if device.PCPToDSCP {
			tag |= uint16(outerTOS) << pcpShift & pcpMask
		}
		b = be.AppendUint16(b, etherTypeVLAN)
		b = be.AppendUint16(b, tag)
	}
	if protocol == lisp.PayloadNSH {
		b = be.AppendUint16(b, etherTypeNSH)
	}
	b = append(b, payload...)
	w.scratch = b
	return b
}
