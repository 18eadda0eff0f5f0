package xdp

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"

	"github.com/lispms/lispms/internal/ippacket"
)

const (
	// maxTargets bounds the addresses, ports and VLANs that are steered. The sockets serve the rest.
	maxTargets = 4096
	maxQueues  = 256
)

// target is a key of the program's table: an address in 16 bytes, a port and a VLAN ID, all as on the wire.
type target [20]byte

// The places of a target's fields on the program's stack.
const (
	stackAddress = -24
	stackPort    = stackAddress + 16
	stackVLAN    = stackPort + 2
)

func newTarget(at netip.AddrPort, vlan uint16) (t target) {
	*(*[16]byte)(t[:]) = at.Addr().As16()
	be.PutUint16(t[16:], at.Port())
	be.PutUint16(t[18:], vlan)
	return t
}

// steering is the program of one interface, with its two tables.
type steering struct {
	// native and generic are the program as it is for each mode.
	native, generic *ebpf.Program
	// targets is the set of what is steered, and inForce a copy. queues has a socket for each receive queue.
	targets, queues *ebpf.Map
	inForce         map[target]bool
}

func newSteering() (*steering, error) {
	s := &steering{inForce: map[target]bool{}}
	var err error
	s.targets, err = ebpf.NewMap(&ebpf.MapSpec{
		Name: "lispms_targets", Type: ebpf.Hash, KeySize: uint32(len(target{})), ValueSize: 1, MaxEntries: maxTargets,
	})
	if err == nil {
		s.queues, err = ebpf.NewMap(&ebpf.MapSpec{
			Name: "lispms_queues", Type: ebpf.XSKMap, KeySize: 4, ValueSize: 4, MaxEntries: maxQueues,
		})
	}
	if err == nil {
		s.native, err = s.load(false, xdpPass)
	}
	if err == nil {
		s.generic, err = s.load(true, xdpPass)
	}
	if err != nil {
		s.close()
		return nil, fmt.Errorf("loading the program: %w", err)
	}
	return s, nil
}

func (s *steering) program(generic bool) *ebpf.Program {
	if generic {
		return s.generic
	}
	return s.native
}

// load takes the verdict for a frame of ours whose queue has no socket.
func (s *steering) load(generic bool, withoutSocket int32) (*ebpf.Program, error) {
	return ebpf.NewProgram(&ebpf.ProgramSpec{
		Name: "lispms", Type: ebpf.XDP, AttachType: ebpf.AttachXDP, Instructions: s.instructions(generic, withoutSocket),
	})
}

func (s *steering) close() {
	_ = errors.Join(s.native.Close(), s.generic.Close(), s.targets.Close(), s.queues.Close()) // each may be nil
}

// steer makes a set of targets the program's.
func (s *steering) steer(wanted map[target]bool) error {
	for t := range s.inForce {
		if wanted[t] {
			continue
		}
		if err := s.targets.Delete(t[:]); err != nil {
			return err
		}
		delete(s.inForce, t)
	}
	for t := range wanted {
		if s.inForce[t] {
			continue
		}
		if err := s.targets.Put(t[:], uint8(1)); err != nil {
			return err
		}
		s.inForce[t] = true
	}
	return nil
}

// The program's registers.
const (
	context = asm.R6
	// header points at the Ethernet header, or four bytes into it if there is a tag.
	header = asm.R7
	end    = asm.R8
	value  = asm.R2
	sum    = asm.R3
)

// The fields of struct xdp_md, and the verdict that leaves a frame to the kernel.
const (
	contextData    = 0
	contextDataEnd = 4
	contextQueue   = 16
	xdpPass        = 2
)

// instructions steers UDP datagrams for a target to the socket of their queue. It passes to the kernel
// all else, and also fragments, IP options, IPv6 extension headers, and what does not fit one of our frames.
func (s *steering) instructions(generic bool, withoutSocket int32) asm.Instructions {
	return slices.Concat(
		readEthernet(),
		readIPv4(generic),
		readIPv6(generic),
		asm.Instructions{
			asm.LoadMapPtr(asm.R1, s.targets.FD()).WithSymbol("look up"),
			asm.Mov.Reg(asm.R2, asm.RFP),
			asm.Add.Imm(asm.R2, stackAddress),
			asm.FnMapLookupElem.Call(),
			asm.JEq.Imm(asm.R0, 0, "pass"),

			asm.LoadMapPtr(asm.R1, s.queues.FD()),
			asm.LoadMem(asm.R2, context, contextQueue, asm.Word),
			asm.Mov.Imm(asm.R3, withoutSocket),
			asm.FnRedirectMap.Call(),
			asm.Return(),

			asm.Mov.Imm(asm.R0, xdpPass).WithSymbol("pass"),
			asm.Return(),
		},
	)
}

func readEthernet() asm.Instructions {
	const etherType = ethernetLen - 2
	return asm.Instructions{
		asm.Mov.Reg(context, asm.R1),
		asm.LoadMem(header, context, contextData, asm.Word),
		asm.LoadMem(end, context, contextDataEnd, asm.Word),
		asm.Mov.Reg(value, header),
		asm.Add.Imm(value, maxFrameLen+1),
		asm.JLE.Reg(value, end, "pass"),
		asm.Mov.Reg(value, header),
		asm.Add.Imm(value, ethernetLen+tagLen),
		asm.JGT.Reg(value, end, "pass"),

		asm.StoreImm(asm.RFP, stackVLAN, 0, asm.Half),
		asm.LoadMem(value, header, etherType, asm.Half),
		asm.JNE.Imm(value, onWire(etherTypeVLAN), "IPv4"),
		asm.LoadMem(value, header, ethernetLen, asm.Half),
		asm.And.Imm(value, onWire(vlanIDMask)),
		asm.StoreMem(asm.RFP, stackVLAN, value, asm.Half),
		asm.LoadMem(value, header, etherType+tagLen, asm.Half),
		asm.Add.Imm(header, tagLen),
	}
}

// readIPv4 and readIPv6 find the EtherType in value, and put the destination on the stack.
func readIPv4(generic bool) asm.Instructions {
	const ip, udp = ethernetLen, ethernetLen + ippacket.IPv4HeaderLen
	const versionAndLength, fragmentBits = 0x45, 0x3fff
	return slices.Concat(
		asm.Instructions{asm.JNE.Imm(value, onWire(etherTypeIPv4), "IPv6").WithSymbol("IPv4")},
		demandBytes(udp+ippacket.UDPHeaderLen),
		demandByte(ip, versionAndLength),
		demandByte(ip+9, ippacket.UDP),
		asm.Instructions{
			asm.LoadMem(value, header, ip+6, asm.Half),
			asm.JSet.Imm(value, onWire(fragmentBits), "pass"),
			// The address is written as IPv4-mapped.
			asm.StoreImm(asm.RFP, stackAddress, 0, asm.Word),
			asm.StoreImm(asm.RFP, stackAddress+4, 0, asm.Word),
			asm.StoreImm(asm.RFP, stackAddress+8, 0, asm.Half),
			asm.StoreImm(asm.RFP, stackAddress+10, 0xffff, asm.Half),
		},
		passBundles(generic, ip+12, udp),
		copyToStack(stackAddress+12, ip+16, 4),
		copyToStack(stackPort, udp+2, 2),
		asm.Instructions{asm.Ja.Label("look up")},
	)
}

func readIPv6(generic bool) asm.Instructions {
	const ip, udp = ethernetLen, ethernetLen + ippacket.IPv6HeaderLen
	return slices.Concat(
		asm.Instructions{asm.JNE.Imm(value, onWire(etherTypeIPv6), "pass").WithSymbol("IPv6")},
		demandBytes(udp+ippacket.UDPHeaderLen),
		demandByte(ip+6, ippacket.UDP),
		passBundles(generic, ip+8, udp),
		copyToStack(stackAddress, ip+24, 16),
		copyToStack(stackPort, udp+2, 2),
	)
}

// passBundles is for generic mode, where a frame may be several datagrams under one header (GSO and GRO).
// Only the kernel can part them. Their one sign is a checksum that is just the pseudo-header's sum.
func passBundles(generic bool, addresses, udp int16) asm.Instructions {
	if !generic {
		return nil
	}
	steps := asm.Instructions{asm.LoadMem(sum, header, udp+4, asm.Half), asm.Add.Imm(sum, onWire(ippacket.UDP))}
	for at := addresses; at < udp; at += 2 {
		steps = append(steps, asm.LoadMem(value, header, at, asm.Half), asm.Add.Reg(sum, value))
	}
	fold := asm.Instructions{asm.Mov.Reg(value, sum), asm.RSh.Imm(value, 16), asm.And.Imm(sum, 0xffff), asm.Add.Reg(sum, value)}
	compare := asm.Instructions{asm.LoadMem(value, header, udp+6, asm.Half), asm.JEq.Reg(value, sum, "pass")}
	return slices.Concat(steps, fold, fold, compare)
}

func demandBytes(count int32) asm.Instructions {
	return asm.Instructions{asm.Mov.Reg(value, header), asm.Add.Imm(value, count), asm.JGT.Reg(value, end, "pass")}
}

func demandByte(offset int16, want int32) asm.Instructions {
	return asm.Instructions{asm.LoadMem(value, header, offset, asm.Byte), asm.JNE.Imm(value, want, "pass")}
}

// copyToStack takes two bytes at a time, since a frame's fields have no better alignment.
func copyToStack(to, from, size int16) (steps asm.Instructions) {
	for i := int16(0); i < size; i += 2 {
		steps = append(steps, asm.LoadMem(value, header, from+i, asm.Half), asm.StoreMem(asm.RFP, to+i, value, asm.Half))
	}
	return steps
}

// onWire returns what the program loads from a field that holds n.
func onWire(n uint16) int32 { return int32(binary.NativeEndian.Uint16(be.AppendUint16(nil, n))) }
